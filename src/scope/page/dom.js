/** Makes and updates elements. Text only ever becomes a text node, never markup. */

/** @param {string} id */
export function byId(id) {
  return document.getElementById(id);
}

/**
 * @param {string} tag
 * @param {object} properties
 * @param {...(Node | string)} children
 */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Sets an element's text, unless it has that already: a change would end a selection, and be read out again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Keeps one view in a container for each item. A view lasts as long as its key, and so keeps its focus. */
export class ViewList {
  #container;
  #keyOf;
  #make;
  #views = new Map();

  /** `make(item)` gives `{ node, update(item), destroy?() }`. */
  constructor(container, keyOf, make) {
    this.#container = container;
    this.#keyOf = keyOf;
    this.#make = make;
  }

  get views() {
    return [...this.#views.values()];
  }

  get(key) {
    return this.#views.get(key);
  }

  show(items) {
    const before = this.#views;
    this.#views = new Map(items.map((item) => [this.#keyOf(item), before.get(this.#keyOf(item)) ?? this.#make(item)]));
    for (const [key, view] of before) {
      if (this.#views.has(key)) continue;
      view.destroy?.();
      view.node.remove();
    }
    let next = this.#container.firstChild;
    for (const item of items) {
      const view = this.#views.get(this.#keyOf(item));
      if (view.node === next) next = next.nextSibling;
      else this.#container.insertBefore(view.node, next);
      view.update?.(item);
    }
  }
}
