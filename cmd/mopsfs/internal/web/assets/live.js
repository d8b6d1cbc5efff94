// Following the archive's changes. A browser has only six connections to a server,
// so one tab at a time waits for them, and tells the others.
import { stream } from './api.js';
import { patch } from './patch.js';
import { query } from './paths.js';
import { fill, h, pause } from './ui.js';

const name = `changes${location.pathname}`, unreachable = 'unreachable';

// The mark stands for a state of the archive.
const markAfter = since => stream('GET', `changes?${query({ since })}`, null).then(done => done.mark, () => unreachable);

// follow calls changed whenever the archive differs from what it was when follow resolved.
export async function follow(changed) {
  const channel = new BroadcastChannel(name);
  let mark;
  const learn = latest => {
    if (mark && latest !== mark) changed();
    mark = latest;
  };
  const lead = async () => {
    do {
      learn(await markAfter(mark));
      channel.postMessage(mark);
    } while (mark !== unreachable);
  };
  const keepFollowing = async () => {
    for (;; await pause(2000)) await navigator.locks.request(name, lead).catch(lead); // there are no locks if storage is turned off
  };
  channel.onmessage = event => learn(event.data);
  learn(await markAfter(''));
  keepFollowing();
}

// A page that takes longer than this to check is not checked again unasked.
const slow = 10e3;

// A LivePage is drawn once in view. After that it is drawn aside, and what differs is patched in.
export class LivePage {
  #main; #draw; #failure; #signal;
  #busy = false;
  #outdated = false;
  #took = 0;
  #wake = () => {};

  // draw(place, signal) fills a place, and failure(error) gives what to show if it throws.
  constructor(main, draw, failure, signal) {
    [this.#main, this.#draw, this.#failure, this.#signal] = [main, draw, failure, signal];
    document.addEventListener('visibilitychange', () => this.#catchUp(), { signal });
    this.#catchUp(main);
  }

  // outdate is for a change that was made elsewhere.
  outdate() {
    this.#outdated = true;
    this.#catchUp();
  }

  // update is for one that the user has made here, and is waiting to see.
  update() {
    this.#took = 0;
    this.#wake();
    this.outdate();
  }

  async #catchUp(first) {
    if (this.#busy) return;
    this.#busy = true;
    if (first) await this.#drawIn(first);
    while (this.#outdated && !document.hidden && !this.#signal.aborted) {
      if (this.#took > slow) {
        this.#admitAge();
        break;
      }
      await this.#drawIn(h('div'));
      await new Promise(resolve => { // so that a busy archive spends most of its time on other things
        this.#wake = resolve;
        setTimeout(resolve, 2 * Math.min(this.#took, slow));
      });
    }
    this.#busy = false;
  }

  async #drawIn(place) {
    const began = performance.now(), signal = this.#signal;
    this.#outdated = false;
    try {
      await this.#draw(place, signal);
    } catch (error) {
      if (!signal.aborted) fill(place, this.#failure(error));
    }
    this.#took = performance.now() - began;
    if (place !== this.#main && !signal.aborted) patch(this.#main, place);
  }

  #admitAge() {
    if (this.#main.classList.contains('stale')) return;
    this.#main.classList.add('stale');
    this.#main.querySelector('.checked')?.append(h('strong', ' The archive has changed since.'));
  }
}
