// The one modal question at a time that the page may ask.

import { $, fill } from "../dom.js";

const TOKEN_TEXTS = {
  read: ["This service needs a token", "Give its read token, or its write token."],
  write: ["This change needs the write token", "The token stays in this tab until it is closed."],
};

let turn = Promise.resolve();

/**
 * Resolves to the field's text ("" if there is no field), or to null if the user declines.
 * `field` is {label, attributes}, and `figure` draws on a canvas.
 */
export function ask(question) {
  return (turn = turn.then(() => show(question)));
}

function show({ title, text, confirm, field, figure, warnings = [], optional = true }) {
  const [dialog, input] = [$("dialog"), document.createElement("input")];
  $("dialog-title").textContent = title;
  $("dialog-text").textContent = text;
  $("dialog-confirm").textContent = confirm;
  $("dialog-cancel").hidden = !optional;
  $("dialog-field").hidden = !field;
  Object.assign(input, { required: true, autocomplete: "off" }, field?.attributes);
  $("dialog-field").replaceChildren(...(field ? [field.label, input] : []));
  $("dialog-warnings").hidden = !warnings.length;
  fill($("dialog-warnings"), "li", warnings);
  $("dialog-figure").parentElement.hidden = !figure;
  dialog.returnValue = "";
  dialog.showModal();
  figure?.($("dialog-figure"));
  (field ? input : $("dialog-cancel")).focus();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      resolve(dialog.returnValue ? input.value.trim() : null);
      input.remove();
    };
  });
}

/** Resolves to a token, or to "" if none is given. `refusal` says why the last one failed. */
export async function askForToken(kind, refusal) {
  const [title, text] = TOKEN_TEXTS[kind];
  const attributes = {
    type: "password",
    pattern: "\\s*[!-~]+\\s*",
    title: "ASCII, without spaces",
  };
  const token = await ask({
    title,
    text: refusal ? `Refused: ${refusal}.` : text,
    confirm: "Continue",
    field: { label: "Token", attributes },
    optional: kind === "write",
  });
  return token ?? "";
}
