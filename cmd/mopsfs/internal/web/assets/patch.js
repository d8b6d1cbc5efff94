// Bringing a page up to date in place, so that focus, selection and scrolling stay.

// keyed says which element is the same one in the next drawing.
export function keyed(key, element) {
  element.dataset.key = key;
  return element;
}

// lasting is keyed for an element that has a state of its own, and so is left as it is.
export function lasting(key, element) {
  element.dataset.lasting = '';
  return keyed(key, element);
}

// A button goes by its label, so that the one with the focus never turns into another.
const identity = node => `${node.nodeName} ${node.dataset?.key ?? (node.nodeName === 'BUTTON' ? node.textContent : node.className)}`;

// patch makes the children of shown like those of fresh, which it uses up.
export function patch(shown, fresh) {
  const spare = new Map();
  for (const node of shown.childNodes) spare.set(identity(node), [...spare.get(identity(node)) ?? [], node]);
  const wanted = [...fresh.childNodes].map(node => {
    const old = spare.get(identity(node))?.shift();
    if (old) imitate(old, node);
    return old ?? node;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  let next = shown.firstChild;
  for (const node of wanted) {
    if (node === next) next = next.nextSibling;
    else shown.insertBefore(node, next);
  }
}

function imitate(old, fresh) {
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  if ('lasting' in old.dataset) return;
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === 'style') old.style.cssText = fresh.style.cssText; // the page's policy forbids the attribute
    else if (value === null) old.removeAttribute(name);
    else if (value !== old.getAttribute(name)) old.setAttribute(name, value);
  }
  Object.assign(old, { ...fresh }, { onclick: fresh.onclick });
  patch(old, fresh);
}
