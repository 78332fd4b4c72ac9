// A sound-speed profile, dropped on the page or picked. The service reads it; the page does not.

import { route } from "../data/api.js";
import { $ } from "../dom.js";
import { authorised } from "./actions.js";
import { notify, notifyFailure } from "./notice.js";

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

async function upload(app, stream, file, options = {}) {
  notify("busy", `Preparing ${file.name}. Mapping goes on meanwhile.`);
  try {
    const { warnings } = await authorised("PUT", route(stream, "profile", options), file);
    notify(
      warnings.length ? "warn" : "good",
      [`Now mapping with ${file.name}.`, ...warnings].join("\n"),
    );
    app.pollNow();
  } catch (error) {
    notifyFailure(file.name, error);
    // Where a file is ambiguous, the refusal names the option that settles it.
    $("retry").hidden = error.status !== UNREADABLE;
    $("retry").onsubmit = (event) => {
      event.preventDefault();
      upload(app, stream, file, parseOptions($("options").value));
    };
  }
}

export function startUpload(app) {
  const take = (files) => {
    $("options").value = "";
    if (files.length > 1) notify("bad", `Got ${files.length} files; give one profile at a time.`);
    else if (files.length && app.watch) upload(app, app.watch.name, files[0]);
  };
  $("upload").addEventListener("click", () => $("file").click());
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
