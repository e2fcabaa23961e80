// Stands in for src/common/clock: time passes only when the simulation takes the next event.

let events = [];
let time = 0;

class Timer {
  isHeld = true;

  constructor(act, ms) {
    Object.assign(this, { act, ms });
    this.refresh();
  }

  refresh() {
    timers.clearTimeout(this);
    this.at = time + this.ms;
    events.splice(events.findLastIndex(({ at }) => at <= this.at) + 1, 0, this);
    return this;
  }

  ref() {
    this.isHeld = true;
    return this;
  }

  unref() {
    this.isHeld = false;
    return this;
  }
}

export const timers = {
  setTimeout: (act, ms) => new Timer(act, ms),
  setImmediate: (act) => new Timer(act, 0),
  clearTimeout(timer) {
    if (events.includes(timer)) events.splice(events.indexOf(timer), 1);
  },
};
export const now = () => time;
export const soon = (act) => void Promise.resolve().then(act);
export const nextTurn = () => new Promise((resolve) => timers.setImmediate(resolve));

/** Takes events until none is left. Throws if they never run out. */
export async function runOut() {
  try {
    for (let steps = 0; steps < 20_000; steps++) {
      for (let turns = 0; turns < 16; turns++) await undefined;
      const event = events.shift();
      if (!event) return;
      time = event.at;
      event.act();
    }
    throw new Error('The run does not end.');
  } finally {
    [events, time] = [[], 0];
  }
}
