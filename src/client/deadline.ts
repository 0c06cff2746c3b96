const STEP_MS = 10;

/**
 * The time that a call may take. It is counted in short steps, so a stall of this process uses up only one step. Otherwise a
 * busy program would take a healthy service to have failed, and with `allow` would stop limiting.
 */
export class Deadline {
  private readonly controller = new AbortController();
  readonly signal: AbortSignal = this.controller.signal;
  private timer: NodeJS.Timeout | undefined;
  leftMs: number;

  constructor(readonly timeoutMs: number) {
    this.leftMs = timeoutMs;
    this.step();
  }

  clear(): void {
    clearTimeout(this.timer);
  }

  private step(): void {
    const stepMs = Math.min(STEP_MS, this.leftMs);
    this.timer = setTimeout(() => ((this.leftMs -= stepMs) > 0 ? this.step() : this.controller.abort()), stepMs);
  }
}
