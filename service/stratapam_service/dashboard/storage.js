// Web storage, which a browser may forbid. The page then works, but forgets.

export function recall(store, key) {
  try {
    return window[store].getItem(`stratapam.${key}`);
  } catch {
    return null;
  }
}

export function remember(store, key, value) {
  try {
    window[store].setItem(`stratapam.${key}`, value);
  } catch {
    // Nothing depends on it.
  }
}
