// One websocket, which delivers each result together with its maps.

import { route, subprotocols } from "./api.js";
import { decodeMap } from "./map-message.js";

const VISIBLE_RATE = 20;
const HIDDEN_RATE = 1;

/**
 * The service sends nothing more until it hears "next", and that is said only once the page has
 * drawn. So a slow browser gets the newest map, and no backlog can form.
 */
export class Live {
  #socket;

  constructor(stream, { band, everyBand, cumulative, conventional, view, at }, bandCount, deliver) {
    const rate = document.hidden ? HIDDEN_RATE : VISIBLE_RATE;
    const query = { map: 1, ack: 1, rate, band, cumulative: Number(cumulative), view, at };
    if (conventional) query.beamformer = "conventional";
    const url = route(stream, "live", { ...query, every_band: everyBand ? 1 : null });
    url.protocol = url.protocol.replace("http", "ws");
    const socket = (this.#socket = new WebSocket(url, subprotocols()));
    const next = () => socket.readyState === WebSocket.OPEN && socket.send("next");
    let result, maps;
    socket.binaryType = "arraybuffer";
    socket.onmessage = ({ data }) => {
      if (typeof data === "string") {
        [result, maps] = [JSON.parse(data), []];
        return;
      }
      if (maps.push(decodeMap(data)) < (everyBand ? bandCount : 1)) return;
      deliver(result, maps);
      // A hidden tab draws nothing, but must go on watching for flags.
      if (document.hidden) next();
      else requestAnimationFrame(next);
    };
  }

  get closed() {
    return this.#socket.readyState === WebSocket.CLOSED;
  }

  close() {
    const socket = this.#socket;
    socket.onmessage = null;
    // Closing in mid-handshake would put a warning on the console.
    if (socket.readyState === WebSocket.CONNECTING) socket.onopen = () => socket.close();
    else socket.close();
  }
}
