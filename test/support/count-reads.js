/** Wraps servers, and counts in `meter.bytes` the share bytes that they give. */
export function countReads(servers, meter) {
  return servers.map(({ storage, ...server }) => ({
    ...server,
    storage: new Proxy(storage, {
      get(target, name) {
        const value = target[name];
        if (name !== 'read') return typeof value === 'function' ? value.bind(target) : value;
        return async (...args) => {
          const answer = await target.read(...args);
          meter.bytes += answer.bytes.length;
          return answer;
        };
      },
    }),
  }));
}
