// The bar that says how a change went.

import { $ } from "../dom.js";

const GOOD_NEWS_MS = 6000;
let timer;

export function dismiss() {
  $("notice").hidden = true;
}

/** `tone` is "good", which goes away by itself, or "busy", "warn" or "bad", which stay. */
export function notify(tone, text) {
  clearTimeout(timer);
  $("notice").dataset.tone = tone;
  $("notice").hidden = false;
  $("retry").hidden = true;
  $("notice-text").textContent = text;
  if (tone === "good") timer = setTimeout(dismiss, GOOD_NEWS_MS);
}

/** A request that got no answer may still have been carried out. */
export const failure = (subject, error) =>
  error.status
    ? `${subject} was refused: ${error.message}`
    : `${subject} got no answer from the service, and may or may not have taken effect.`;

export const notifyFailure = (subject, error) => notify("bad", failure(subject, error));

$("dismiss").addEventListener("click", dismiss);
