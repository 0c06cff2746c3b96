/** A timer that is later than this shows that the event loop stalled. */
const STALL_MS = 10;
/** A process that is always behind must still give up. */
const MAX_EXTENSIONS = 3;

/**
 * Rejects if `work` has not settled within `timeoutMs`. A stall of this process is not the other side's fault: the
 * time lost is given back, and a reply that already waits in the socket is read before the verdict.
 */
export function withDeadline<T>(work: Promise<T>, timeoutMs: number): Promise<T> {
  return new Promise((resolve, reject) => {
    let timer: NodeJS.Timeout;
    const wait = (ms: number, extensions: number): void => {
      const dueAtMs = performance.now() + ms;
      timer = setTimeout(() => {
        const lateMs = performance.now() - dueAtMs;
        if (lateMs > STALL_MS && extensions > 0) wait(Math.min(lateMs, timeoutMs), extensions - 1);
        else setImmediate(() => reject(new Error(`no reply within ${timeoutMs} ms`)));
      }, ms);
    };
    wait(timeoutMs, MAX_EXTENSIONS);
    void work.then(resolve, reject).then(() => clearTimeout(timer));
  });
}
