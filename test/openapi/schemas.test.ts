import { describe, expect, it } from 'vitest';
import { flattenSchema, lookupIn } from '../../src/openapi/resolve.js';
import { standaloneDocument } from '../../src/openapi/standalone.js';
import {
  answering,
  answerSchema,
  integer,
  json,
  merge,
  mergeValid,
  object,
  ref,
  text,
  withSchemas,
} from './support/documents.js';
import { acceptorOf, problemsIn } from './support/validate.js';

describe('loose documents of three services', () => {
  const reviewList = { type: 'array', items: ref('Review') };
  const userPath = { '/users/{user_id}': { get: answering(ref('User')) } };
  const documents = {
    users: withSchemas({ User: object({ name: text }, { 'x-key': 'name' }) }, userPath),
    reviews: withSchemas(
      { User: object({ reviews: reviewList }), Review: object({ product: ref('Product') }) },
      userPath,
    ),
    products: withSchemas(
      { Product: object({ id: text, maker: ref('Maker') }), Maker: text, Unused: text },
      { '/products': { get: answering(ref('Product'), { 'x-batch': { parameter: 'ids', max: 100 } }) } },
    ),
  };

  it('become one, with a united User and no warning', async () => {
    const { document, warnings } = await mergeValid(documents);
    expect(warnings).toEqual([]);
    expect(answerSchema(document, '/users/{user_id}')).toEqual(ref('User'));
    expect(document.components.schemas?.User).toEqual(
      object({ name: text, reviews: reviewList }, { 'x-key': 'name' }),
    );
    expect(document.paths['/products']?.get?.['x-batch']).toEqual({ parameter: 'ids', max: 100 });
  });

  it('leave each service a view of only what it declares', async () => {
    const { services } = await mergeValid(documents);
    expect(services.get('reviews')?.components).toEqual(documents.reviews.components);
  });

  it('give a service what it borrows in its own document', async () => {
    const own = standaloneDocument(await mergeValid(documents), 'reviews')!;
    expect(Object.keys(own.components.schemas!).toSorted()).toEqual(['Maker', 'Product', 'Review', 'User']);
    expect(await problemsIn(own)).toEqual([]);
  });

  it('stay valid, with a warning, while the service that defines a schema is missing', async () => {
    const { document, warnings } = await mergeValid({ reviews: documents.reviews });
    expect(warnings).toEqual(['reviews: no document defines #/components/schemas/Product']);
    expect(document.components.schemas?.Review).toEqual(object({ product: {} }));
  });
});

describe('schemas of one name', () => {
  const united = async (a: object, b: object) =>
    (await mergeValid({ a: withSchemas({ It: a }), b: withSchemas({ It: b }) })).document.components.schemas
      ?.It;

  it('require only what all require', async () => {
    const first = object({ id: text, name: text }, { required: ['id', 'name'] });
    expect((await united(first, object({ id: text }, { required: ['id'] })))?.required).toEqual(['id']);
  });

  it.each([
    [
      { ...text, enum: ['a'] },
      { ...text, enum: ['b'] },
      { ...text, enum: ['a', 'b'] },
    ],
    [{ ...text, enum: ['a'], maxLength: 1 }, text, text],
    [integer, { type: 'number' }, { type: 'number' }],
    [text, { ...text, nullable: true }, { type: ['string', 'null'] }],
  ])('accept what either accepts: %j and %j', async (a, b, expected) => {
    expect(await united(a, b)).toEqual(expected);
  });

  it('are united through allOf and recursion', async () => {
    const { document } = await mergeValid({
      a: withSchemas({
        Base: object({ id: text }),
        Node: { allOf: [ref('Base'), object({ next: ref('Node') })] },
      }),
      b: withSchemas({
        Link: object({ next: ref('Link') }),
        Node: object({ next: ref('Link'), size: integer }),
      }),
    });
    const { properties } = flattenSchema(ref('Node'), lookupIn(document));
    expect(Object.keys(properties!).toSorted()).toEqual(['id', 'next', 'size']);
  });

  it('stay apart where types clash, and so do those that hold them', async () => {
    const owning = (id: object) => withSchemas({ Pet: object({ id }), Owner: object({ pet: ref('Pet') }) });
    const { document, warnings, services } = await mergeValid({ a: owning(text), b: owning(integer) });
    expect(Object.keys(document.components.schemas!)).toEqual(['a_Pet', 'a_Owner', 'b_Pet', 'b_Owner']);
    expect(services.get('b')?.components.schemas?.b_Owner).toEqual(object({ pet: ref('b_Pet') }));
    expect(warnings[0]).toBe(
      'a and b disagree on schemas/Pet (Pet.id is string in one and integer in the other); it is kept apart as a_Pet and b_Pet',
    );
  });

  it('do not change a request body', async () => {
    const user = object({ name: text }, { required: ['name'] });
    const put = answering(ref('User'), { requestBody: json(ref('User')) });
    const { document, warnings } = await mergeValid({
      users: withSchemas({ User: user }, { '/me': { put } }),
      reviews: withSchemas({ User: object({ stars: integer }) }),
    });
    expect(document.paths['/me']?.put).toMatchObject(
      answering(ref('User'), { requestBody: json(ref('users_User')) }),
    );
    expect(document.components.schemas).toEqual({
      users_User: user,
      User: object({ name: text, stars: integer }),
    });
    expect(warnings).toEqual([
      'users and reviews differ on schemas/User; requests to users keep their own as users_User',
    ]);
  });

  it('are not united at all when only requests use them', async () => {
    const taking = (path: string, Input: object) =>
      withSchemas({ Input }, { [path]: { post: { requestBody: json(ref('Input')) } } });
    const { document } = await mergeValid({
      a: taking('/a', object({ x: text })),
      b: taking('/b', object({ y: text })),
    });
    expect(document.components.schemas).toEqual({
      a_Input: object({ x: text }),
      b_Input: object({ y: text }),
    });
  });

  it('still fit a oneOf after uniting made its choices overlap', async () => {
    const [Cat, Dog] = ['purrs', 'barks'].map((name) => object({ [name]: text }, { required: [name] }));
    const { document } = await mergeValid({
      a: withSchemas({ Cat, Dog, Pet: { oneOf: [ref('Cat'), ref('Dog')] } }),
      b: withSchemas({ Cat: object({ age: integer }) }),
    });
    expect(acceptorOf(document, ref('Pet'))({ barks: 'loudly' })).toBe(true);
  });
});

describe('a renamed schema', () => {
  const renamed = async (schemas: object, identifier = 'a') => {
    const documents = {
      [identifier]: withSchemas({ Dog: object({}), ...schemas }),
      b: withSchemas({ Dog: text }),
    };
    return (await mergeValid(documents)).document.components.schemas!;
  };

  it.each([
    ['a full $ref', { dog: '#/components/schemas/Dog' }, 'dog'],
    ['a bare name', { dog: 'Dog' }, 'dog'],
    ['implied by its name', undefined, 'Dog'],
  ])('is followed by a discriminator mapping that is %s', async (_how, mapping, value) => {
    const { Pet } = await renamed({
      Pet: { oneOf: [ref('Dog')], discriminator: { propertyName: 'kind', mapping } },
    });
    expect(Pet?.discriminator?.mapping).toEqual({ [value]: ref('a_Dog').$ref });
  });

  it("is followed by its parent's discriminator", async () => {
    const { Pet } = await renamed({
      Pet: object({}, { discriminator: 'kind' }),
      Dog: { allOf: [ref('Pet')] },
    });
    expect(Pet?.discriminator).toEqual({ propertyName: 'kind', mapping: { Dog: ref('a_Dog').$ref } });
  });

  it('is rewritten once in a $ref with a sibling', async () => {
    const { Best } = await renamed({ Best: { ...ref('Dog'), description: 'Good' } });
    expect(Best).toEqual({ ...ref('a_Dog'), description: 'Good' });
  });

  it('gets a valid name from an identifier with spaces', async () => {
    expect(Object.keys(await renamed({}, 'my pets (v2)'))).toEqual(['my_pets_v2__Dog', 'b_Dog']);
  });

  it('takes no name that is in use', async () => {
    expect(await renamed({ a_Dog: integer })).toMatchObject({ a_Dog: integer, a_Dog_2: object({}) });
  });

  it('is left alone in data, and properties may be named like keywords', () => {
    const data = { ...ref('Dog'), nullable: true };
    const odd = (dog: object) =>
      object({ example: dog, $ref: dog, properties: dog, nullable: text }, { example: data, default: data });
    // Not validated: both validators take any key named $ref for a reference.
    const { document } = merge({
      a: withSchemas({ Dog: object({}), Odd: odd(ref('Dog')) }),
      b: withSchemas({ Dog: text }),
    });
    expect(document.components.schemas?.Odd).toEqual(odd(ref('a_Dog')));
  });
});
