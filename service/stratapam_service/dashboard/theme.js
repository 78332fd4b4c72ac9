// Light or dark, and the style sheet's colours for the canvases.

import { $ } from "./dom.js";
import { recall, remember } from "./storage.js";

const SERIES = 6;
const NAMES = ["card", "control", "line", "grid", "text", "muted", "accent", "bad"];

export const ink = {};
export const seriesColour = (n) => ink.series[n % SERIES];

export function startTheme(changed) {
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)");
  const systemTheme = () => (system.matches ? "dark" : "light");
  let chosen = recall("localStorage", "theme");

  function apply() {
    root.dataset.theme = ["light", "dark"].includes(chosen) ? chosen : systemTheme();
    const style = getComputedStyle(document.body);
    const read = (name) => style.getPropertyValue(`--${name}`).trim();
    for (const name of NAMES) ink[name] = read(name);
    ink.series = Array.from({ length: SERIES }, (_, n) => read(`series-${n}`));
    ink.font = style.fontFamily;
    changed();
  }

  $("theme").addEventListener("click", () => {
    const other = root.dataset.theme === "dark" ? "light" : "dark";
    chosen = other === systemTheme() ? "" : other;
    remember("localStorage", "theme", chosen);
    apply();
  });
  system.addEventListener("change", apply);
  apply();
}
