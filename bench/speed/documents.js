import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export const SERVICES = ['accounts', 'orders', 'reviews'];
export const SIZES = { '1kb': 2 ** 10, '1mb': 2 ** 20, '5mb': 5 * 2 ** 20, '10mb': 10 * 2 ** 20 };

/** One service's view of a user. All share `id`, `profile` and `activity`, so a merge has work to do. */
function createDocument(service, bytes) {
  const document = {
    id: 'user-1',
    source: service,
    profile: {
      name: 'Ada Lovelace',
      [`${service}Since`]: '2021-03-04',
      links: { [service]: `/${service}/1` },
    },
    activity: [{ service, at: '2024-05-06T07:08:09Z' }],
    [service]: [],
    note: '',
  };
  let room = bytes - JSON.stringify(document).length;
  for (let id = 1; ; id++) {
    const item = {
      id,
      title: `Item ${id} of ${service}`,
      price: (id % 90) + 0.25,
      open: id % 2 === 0,
      tags: ['new'],
    };
    room -= JSON.stringify(item).length + 1;
    if (room < 0) break;
    document[service].push(item);
  }
  document.note = '.'.repeat(bytes - JSON.stringify(document).length);
  return document;
}

/** Writes `<folder>/<service>/<size>` for each service and size, and returns the documents by size. */
export function writeDocuments(folder, sizes) {
  const write = (service, size) => {
    const document = createDocument(service, SIZES[size]);
    mkdirSync(join(folder, service), { recursive: true });
    writeFileSync(join(folder, service, size), JSON.stringify(document));
    return document;
  };
  return Object.fromEntries(sizes.map((size) => [size, SERVICES.map((service) => write(service, size))]));
}

/** What merging the documents must give, spelled out for their shape. */
export function mergedByHand(documents) {
  const profiles = documents.map(({ profile }) => profile);
  const links = Object.assign({}, ...profiles.map((profile) => profile.links));
  return Object.assign({}, ...documents, {
    profile: Object.assign({}, ...profiles, { links }),
    activity: documents.flatMap(({ activity }) => activity),
  });
}
