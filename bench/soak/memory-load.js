import { pause } from '../rig/wait.js';
import {
  download,
  isShed,
  joiningRoute,
  partsRoute,
  startRowService,
  startWatchedGateway,
} from './memory-rig.js';

/** Eight clients stop reading a keyed answer of 2 x 4 MB. */
export async function stalledReaders(rig) {
  const service = await startRowService(rig, 'rows-for-stalled');
  const gateway = await startWatchedGateway(rig, 'stalled-readers', {
    routes: [partsRoute(service, ['a', 'b'])],
  });
  const url = `${gateway.url}/parts/rows`;
  const { checksum } = await download(url);
  const results = await Promise.all(
    Array.from({ length: 8 }, () => download(url, { stall: () => pause(3) })),
  );
  const whole = results.filter((result) => result.status === 200 && result.checksum === checksum).length;
  const shed = results.filter(isShed).length;
  await Promise.all([gateway.stop(), service.stop()]);
  return [
    {
      claim: 'On a 256 MB heap, 8 clients that stop reading 2 x 4 MB get answers or 503s',
      seen: `${whole} whole, ${shed} shed`,
      holds: whole > 0 && whole + shed === 8,
    },
  ];
}

/** 50 clients, each with 199 joins, against one single-threaded service. */
export async function joinConnections(rig) {
  const [index, joined] = await Promise.all([startRowService(rig, 'index'), startRowService(rig, 'joined')]);
  const gateway = await startWatchedGateway(rig, 'joins', {
    routes: [joiningRoute('/joined', index, joined, '/{key}')],
  });
  const results = await Promise.all(Array.from({ length: 50 }, () => download(`${gateway.url}/joined/many`)));
  const complete = results.filter(({ headers }) => headers?.['x-aggregator-complete'] === 'true').length;
  await gateway.stop();
  await pause(0.5);
  const { most } = await (await fetch(`${joined.url}/sockets`)).json();
  await Promise.all([index.stop(), joined.stop()]);
  return [
    {
      claim: '50 requests with 199 joins each open at most 64 connections',
      seen: String(most),
      holds: most <= 64,
    },
    { claim: 'All 50 answers are complete', seen: String(complete), holds: complete === 50 },
  ];
}
