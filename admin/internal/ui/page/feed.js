// Answers that keep themselves fresh.

import { Lost, messageOf } from "./api.js";

/**
 * What a view is given. It lives until the signal fires.
 * @typedef {object} View
 * @property {string} argument the part of the address after the view's name
 * @property {URLSearchParams} query
 * @property {AbortSignal} signal
 * @property {() => void} redraw
 */

/** A slow answer is a costly one, so the pause after it is this many times as long as it took. */
const restFactor = 5;
const retryAfter = 3000;

/**
 * The latest answer to a question that is asked again and again, but never from a hidden tab.
 * @template T
 */
export class Feed {
  /** @type {T | undefined} */
  value;
  /** Why the last try failed, or "". */
  error = "";
  /** When the value came. */
  at = 0;
  busy = false;

  #load;
  #every;
  #due = 0;
  #timer = 0;
  /** @type {Pick<View, "signal" | "redraw"> | undefined} */
  #view;

  /**
   * @param {(signal: AbortSignal) => Promise<T>} load
   * @param {number} every the least pause between two calls, in milliseconds; Infinity asks only once
   */
  constructor(load, every) {
    this.#load = load;
    this.#every = every;
  }

  /**
   * Keeps the value fresh while a view lasts. A feed that outlives its views keeps its pace.
   * @param {Pick<View, "signal" | "redraw">} view
   */
  serve(view) {
    this.#view = view;
    if (this.busy) [this.busy, this.#due] = [false, 0]; // the call ended with the view before
    document.addEventListener("visibilitychange", () => this.#schedule(), { signal: view.signal });
    this.#schedule();
    return this;
  }

  /** @param {number} [gap] the least time since the last answer */
  refresh(gap = 0) {
    this.#due = Math.min(this.#due, this.at + gap);
    this.#schedule();
  }

  #schedule() {
    clearTimeout(this.#timer);
    if (this.#due !== Infinity) this.#timer = setTimeout(() => this.#ask(), Math.max(this.#due - Date.now(), 0));
  }

  async #ask() {
    const view = this.#view;
    if (!view || view.signal.aborted || this.busy || document.hidden) return;
    const began = Date.now();
    this.busy = true;
    this.#due = Infinity;
    if (this.#every > retryAfter) view.redraw();
    let pause = this.#every;
    try {
      this.value = await this.#load(view.signal);
      this.at = Date.now();
      this.error = "";
      pause = Math.max(pause, restFactor * (this.at - began));
    } catch (error) {
      if (view.signal.aborted) return;
      // The banner speaks for a lost gateway.
      this.error = error instanceof Lost ? "" : messageOf(error);
      if (error instanceof Lost) pause = retryAfter;
    }
    this.busy = false;
    // A refresh that was asked for meanwhile may be about a change that this answer missed.
    this.#due = this.#due <= began ? Date.now() + Math.min(pause, retryAfter) : Date.now() + pause;
    this.#schedule();
    view.redraw();
  }
}
