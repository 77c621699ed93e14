import { readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';

// Linux reports CPU time in hundredths of a second, whatever its own tick rate.
const TICKS_PER_SECOND = 100;

function statusField(pid, name) {
  return new RegExp(`^${name}:\\s*(\\S+)`, 'm').exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1];
}

/** User and system time of all the process's threads. */
export function cpuSeconds(pid) {
  const fieldsAfterName = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ');
  const [user, system] = fieldsAfterName.slice(11, 13).map(Number);
  return (user + system) / TICKS_PER_SECOND;
}

export function childrenOf(pid) {
  return (readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? []).map(Number);
}

export const residentMB = (pid) => statusField(pid, 'VmRSS') / 1024;

export const peakMB = (pid) => statusField(pid, 'VmHWM') / 1024;

export const resetPeak = (pid) => writeFileSync(`/proc/${pid}/clear_refs`, '5');

export function countSockets(pid) {
  return readdirSync(`/proc/${pid}/fd`).filter((descriptor) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${descriptor}`).startsWith('socket:');
    } catch (error) {
      // It was closed after the listing.
      if (error.code === 'ENOENT') return false;
      throw error;
    }
  }).length;
}

/** The cores this process may run on. */
export function allowedCores() {
  return statusField('self', 'Cpus_allowed_list')
    .split(',')
    .flatMap((range) => {
      const [first, last = first] = range.split('-').map(Number);
      return Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
    });
}
