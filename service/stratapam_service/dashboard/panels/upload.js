// A sound-speed profile, dropped on the page or picked. The service reads it; the page does not.

import { route } from "../data/api.js";
import { $ } from "../dom.js";
import { authorised } from "./actions.js";
import { ask } from "./dialog.js";
import { dismiss, notify, notifyFailure } from "./notice.js";
import { confirmProfile } from "./profile-preview.js";

const UNREADABLE = 422;

/** "z_unit=ft, sheet=Cast 2" becomes the reader's options. A value may be a comma, or hold one. */
function parseOptions(text) {
  const pairs = text.split(/[,\s]+(?=\w+\s*=)/).filter((pair) => pair.trim());
  const unquote = (value) => value.trim().replace(/^(["'])(.*)\1$/, "$2");
  return Object.fromEntries(
    pairs
      .map((pair) => pair.split("="))
      .map(([key, ...rest]) => [key.trim(), unquote(rest.join("="))]),
  );
}

async function use(app, method, url, file, name) {
  notify("busy", `Preparing ${name}. Mapping goes on meanwhile.`);
  const { warnings } = await authorised(method, url, file);
  notify(warnings.length ? "warn" : "good", [`Now mapping with ${name}.`, ...warnings].join("\n"));
  app.pollNow();
}

async function revert(app, { name }) {
  const answer = await ask({
    title: "Go back to the config's profile?",
    text: `${name} is then mapped with the medium in its config, for every viewer and after a restart.`,
    confirm: "Go back",
  });
  if (answer !== null)
    await use(app, "DELETE", route(name, "profile"), undefined, "the config's profile");
}

async function upload(app, watch, file, options = {}) {
  const url = (preview) => route(watch.name, "profile", { ...options, preview });
  notify("busy", `Reading ${file.name}. Nothing changes yet.`);
  try {
    const proposed = await authorised("PUT", url(true), file);
    dismiss();
    if (await confirmProfile(watch, file.name, proposed))
      await use(app, "PUT", url(null), file, file.name);
  } catch (error) {
    notifyFailure(file.name, error);
    // Where a file is ambiguous, the refusal names the option that settles it.
    $("retry").hidden = error.status !== UNREADABLE;
    $("retry").onsubmit = (event) => {
      event.preventDefault();
      upload(app, watch, file, parseOptions($("options").value));
    };
  }
}

export function startUpload(app) {
  const take = (files) => {
    $("options").value = "";
    if (files.length > 1) notify("bad", `Got ${files.length} files; give one profile at a time.`);
    else if (files.length && app.watch?.setup) upload(app, app.watch, files[0]);
  };
  $("upload").addEventListener("click", () => $("file").click());
  $("revert-profile").addEventListener("click", () =>
    revert(app, app.watch).catch((error) => notifyFailure("The change", error)),
  );
  $("file").addEventListener("change", ({ target }) => {
    take([...target.files]);
    target.value = ""; // so that the same file can be picked again once it has been mended
  });
  addEventListener("dragover", (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    $("drop").hidden = false;
  });
  addEventListener("dragleave", () => ($("drop").hidden = true));
  addEventListener("drop", (event) => {
    $("drop").hidden = true;
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    take([...event.dataTransfer.files]);
  });
}
