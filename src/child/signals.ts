// A terminal or a service manager signals the whole group. What that means is for the caller to decide.

function outlast(): void {}

let outlastsTerm = false;

export function outlastInterrupts(): void {
  for (const signal of ['SIGINT', 'SIGQUIT']) process.on(signal, outlast);
}

/** Only while the caller handles it: otherwise `kill` should end a worker, as it does any process. */
export function outlastTerm(isOn: boolean): void {
  if (isOn !== outlastsTerm) process[isOn ? 'on' : 'off']('SIGTERM', outlast);
  outlastsTerm = isOn;
}

/** How many of the event's listeners are the program's own. */
export function ownListenerCount(event: string | symbol): number {
  return process.listenerCount(event) - process.listenerCount(event, outlast);
}
