// Finds and changes elements. Outside text reaches the page only through `textContent` and `title`.

/** @typedef {{ text: string, tone: string }} Notice The tone is a class of the style sheet. */

/** @param {string} id */
export function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no element #${id}`);
  return found;
}

/** @param {string} id */
export const inputById = (id) => /** @type {HTMLInputElement} */ (byId(id));

/** @param {string} id */
export const buttonById = (id) => /** @type {HTMLButtonElement} */ (byId(id));

/**
 * @param {string} id
 * @param {() => void} handler
 */
export function onClick(id, handler) {
  byId(id).addEventListener("click", handler);
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 */
export function element(tag, text = "", className = "") {
  const made = document.createElement(tag);
  update(made, text, className);
  return made;
}

/**
 * Leaves the same text alone, so that a selection in the text survives.
 * @param {Element} target
 * @param {string} text
 */
export function update(target, text, className = "") {
  if (target.textContent !== text) target.textContent = text;
  if (className) target.className = className;
  else target.removeAttribute("class");
}

/**
 * Returns a function that gives `parent` one child for each item. A child is kept for as long as its
 * item's key is there, so that an update neither takes the focus away nor swallows a click.
 * @template Item
 * @param {Element} parent
 * @param {(item: Item) => string} keyOf
 * @param {(item: Item) => { node: HTMLElement, fill: (item: Item) => void }} make
 * @returns {(items: Item[]) => void}
 */
export function keyedChildren(parent, keyOf, make) {
  /** @type {Map<string, ReturnType<typeof make>>} */
  let children = new Map();
  return (items) => {
    const focused = document.activeElement;
    const earlier = children;
    children = new Map();
    for (const item of items) {
      const child = earlier.get(keyOf(item)) ?? make(item);
      child.fill(item);
      children.set(keyOf(item), child);
    }
    for (const [key, { node }] of earlier) {
      if (!children.has(key)) node.remove();
    }
    [...children.values()].forEach(({ node }, index) => {
      if (parent.children[index] !== node) parent.insertBefore(node, parent.children[index] ?? null);
    });
    // An element loses the focus when it moves.
    if (focused instanceof HTMLElement && focused !== document.activeElement) focused.focus({ preventScroll: true });
  };
}

/**
 * Returns a function that shows notices in a list.
 * @param {Element} list
 * @returns {(notices: Notice[]) => void}
 */
export function noticeList(list) {
  return keyedChildren(
    list,
    (notice) => notice.text,
    () => {
      const node = element("li");
      return { node, fill: ({ text, tone }) => update(node, text, `notice ${tone}`) };
    },
  );
}
