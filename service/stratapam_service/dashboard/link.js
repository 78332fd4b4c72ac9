// Keeps the page in touch with the service: finds the streams, asks for a token, reconnects.

import { readBookmark } from "./bookmark.js";
import { read, route, setToken } from "./data/api.js";
import { Watch } from "./data/watch.js";
import { wholeMap } from "./map/pointer.js";
import { askForToken } from "./panels/dialog.js";

const POLL_MS = 1000;

export function watchStream(app, name, wishes = {}) {
  const choice = {
    band: null,
    everyBand: false,
    cumulative: false,
    conventional: false,
    view: "xz",
    at: null,
    ...wishes,
  };
  const span = app.watch?.span ?? readBookmark().span;
  app.watch?.close();
  app.watch = new Watch(name, choice, span, app.redraw);
  Object.assign(app.display, {
    zoom: wholeMap(),
    cursor: null,
    lockedDb: null,
    drawing: false,
    sketch: null,
  });
  app.pollNow();
}

async function poll(app) {
  app.streams = (await read(route())).streams;
  const offered = (name) => app.streams.some((stream) => stream.name === name);
  if (!offered(app.watch?.name)) {
    const { stream, choice } = readBookmark();
    if (offered(stream)) watchStream(app, stream, choice);
    else watchStream(app, app.streams[0].name, stream === null ? choice : {});
  }
  await app.watch.poll();
}

export async function keepInTouch(app) {
  let refused = false;
  for (;;) {
    try {
      await poll(app);
      app.trouble = null;
    } catch (error) {
      app.trouble = error;
      app.watch?.disconnect();
    }
    app.redraw();
    const locked = app.trouble?.status === 401;
    if (locked) setToken("read", await askForToken("read", refused && app.trouble.message));
    else await new Promise((wake) => setTimeout((app.pollNow = wake), POLL_MS));
    refused = locked;
  }
}
