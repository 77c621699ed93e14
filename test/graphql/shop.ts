import { GraphQLError } from 'graphql';
import { createSchema } from 'graphql-yoga';
import { link, subgraph } from './services.js';

// One shop's data, served both by four Apollo subgraphs and by one schema that has it all.

const products = [1, 2, 3].map((n) => ({
  __typename: 'Product',
  id: `p${n}`,
  sku: `sku-${n}`,
  name: `Product ${n}`,
  price: n * 10,
  cost: n * 7,
  weight: n === 2 ? null : n,
  size: { width: n, height: n + 1 },
}));
const users = ['Ada', 'Bob'].map((name, index) => ({
  __typename: 'User',
  org: { id: 'o1' },
  login: `u${index}`,
  name,
}));
const reviews = [0, 0, 1, 0].map((product, index) => ({
  __typename: 'Review',
  id: `r${index}`,
  stars: index + 1,
  productId: products[product].id,
  login: users[index % 2].login,
}));

const productBy = ({ id, sku }: { id?: string; sku?: string }) =>
  products.find((it) => it.id === id || it.sku === sku) ?? null;
const userBy = ({ login }: { login: string }) => users.find((it) => it.login === login);
const userKey = ({ login }) => ({ __typename: 'User', org: { id: 'o1' }, login });

const stock = ({ sku }) => (sku === 'sku-3' ? new GraphQLError('Not counted.') : Number(sku.at(-1)) * 100);
const shipping = ({ price, weight }, { express = false }) => price + (weight ?? 50) * (express ? 3 : 1);
const area = ({ size }) => size.width * size.height;
const margin = ({ price, cost }) => price - cost;
const reviewsOf = ({ id }, { first = 10 }) => reviews.filter((it) => it.productId === id).slice(0, first);
const written = ({ login }) => reviews.filter((it) => it.login === login);
const nextSku = ({ price }) => `sku-${((price / 10) % 3) + 1}`;

export function startShop() {
  return Promise.all([
    subgraph(
      `${link('key', 'external', 'requires', 'inaccessible', 'shareable')}
      interface Named { name: String }
      type Size @shareable { width: Int, height: Int }
      type Product implements Named @key(fields: "id") @key(fields: "sku") {
        id: ID!, sku: String!, name: String, price: Int, cost: Int @inaccessible, weight: Int, size: Size
        shipping(express: Boolean = false): Int @external
        total: Int @requires(fields: "shipping")
      }
      type Query { products: [Product!]!, product(id: ID!): Product, named: [Named] }`,
      {
        Query: { products: () => products, product: (_root, key) => productBy(key), named: () => products },
        Product: {
          __resolveReference: (key) => productBy(key) && { ...productBy(key), ...key },
          total: (it) => it.price + it.shipping,
        },
      },
    ),
    // Federation 1, as older services have it. It knows a product by its id alone.
    subgraph(
      `type Review @key(fields: "id") { id: ID!, stars: Int!, product: Product @provides(fields: "name"), author: User }
      extend type Product @key(fields: "id") { id: ID! @external, name: String @external, reviews(first: Int = 10): [Review!] }
      extend type User @key(fields: "org { id } login") { org: Org! @external, login: String! @external, reviews: [Review!] }
      type Org { id: ID! }
      union Hit = Review | Product | User
      extend type Query { reviews: [Review!], search: [Hit!] }`,
      {
        Query: {
          reviews: () => reviews,
          search: () => [reviews[2], { __typename: 'Product', id: 'p2' }, userKey(users[0])],
        },
        Review: {
          __resolveReference: ({ id }) => reviews.find((it) => it.id === id),
          product: ({ productId: id }) => ({ id, name: productBy({ id })!.name }),
          author: userKey,
        },
        Product: { reviews: reviewsOf },
        User: { reviews: written },
      },
    ),
    // It knows a product by its sku alone, and imports @key under another name.
    subgraph(
      `extend schema @link(url: "https://specs.apollo.dev/federation/v2.9", import: [{ name: "@key", as: "@id" }, "@external"])
      interface Shipped { sku: String!, weight: Int, shipping(express: Boolean = false): Int }
      type Size { width: Int @external, height: Int @external }
      type Product implements Shipped @id(fields: "sku") {
        sku: String!, stock: Int
        price: Int @external, cost: Int @external, weight: Int @external, size: Size @external
        shipping(express: Boolean = false): Int @federation__requires(fields: "price weight")
        area: Int @federation__requires(fields: "size { width height }")
        margin: Int @federation__requires(fields: "price cost")
        next: Product @federation__requires(fields: "price")
      }
      type Query { stocked: [Product], shipped: [Shipped] }`,
      {
        Query: {
          stocked: () => products.map(({ sku }) => ({ sku })),
          shipped: () => products.map(({ __typename, sku }) => ({ __typename, sku })),
        },
        Product: { stock, shipping, area, margin, next: (it) => ({ sku: nextSku(it) }) },
      },
    ),
    subgraph(
      `${link('key', 'shareable')}
      type Org @shareable { id: ID! }
      type User @key(fields: "org { id } login") { org: Org!, login: String!, name: String, favourite: Product }
      type Product @key(fields: "id", resolvable: false) { id: ID! }
      type Query { users: [User!] }`,
      {
        Query: { users: () => users },
        User: {
          __resolveReference: (key) => key.org.id === 'o1' && userBy(key),
          favourite: () => ({ id: 'p1' }),
        },
      },
    ),
  ]);
}

export const wholeShop = createSchema({
  typeDefs: `
    interface Named { name: String }
    interface Shipped { sku: String!, shipping(express: Boolean = false): Int }
    type Size { width: Int, height: Int }
    type Org { id: ID! }
    type Product implements Named & Shipped {
      id: ID!, sku: String!, name: String, price: Int, weight: Int, size: Size, total: Int, stock: Int
      reviews(first: Int = 10): [Review!], shipping(express: Boolean = false): Int, area: Int, margin: Int, next: Product
    }
    type Review { id: ID!, stars: Int!, product: Product, author: User }
    type User { org: Org!, login: String!, name: String, favourite: Product, reviews: [Review!] }
    union Hit = Review | Product | User
    type Query {
      products: [Product!]!, product(id: ID!): Product, named: [Named], reviews: [Review!], search: [Hit!]
      stocked: [Product], shipped: [Shipped], users: [User!]
    }`,
  resolvers: {
    Query: {
      products: () => products,
      product: (_root, key) => productBy(key),
      named: () => products,
      reviews: () => reviews,
      search: () => [reviews[2], products[1], users[0]],
      stocked: () => products,
      shipped: () => products,
      users: () => users,
    },
    Product: {
      reviews: reviewsOf,
      stock,
      shipping,
      area,
      margin,
      total: (it) => it.price + shipping(it, {}),
      next: (it) => productBy({ sku: nextSku(it) }),
    },
    Review: { product: ({ productId: id }) => productBy({ id }), author: userBy },
    User: { reviews: written, favourite: () => products[0] },
  },
});
