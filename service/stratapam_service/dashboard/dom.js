// Writing to the page. Text only ever goes in as text, so no name can become markup.

export const $ = (id) => document.getElementById(id);

/** Leaves an unchanged node alone, which keeps a selection and keeps screen readers quiet. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Gives `parent` one `tag` child for each item, reusing the children that it has. */
export function fill(parent, tag, items, update = setText) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  items.forEach((item, n) => {
    update(parent.children[n] ?? parent.appendChild(document.createElement(tag)), item);
  });
}

/** Options are [value, label] pairs. */
export function setOptions(select, options, chosen) {
  fill(select, "option", options, (option, [value, label]) => {
    if (option.getAttribute("value") !== String(value)) option.value = value;
    setText(option, label);
  });
  if (select.value !== String(chosen)) select.value = chosen;
}
