// The parts that pages are made of. Strings only ever become text nodes.

// h makes an element from "tag.class.class", properties if any, and children.
export function h(kind, ...children) {
  const [tag, ...classes] = kind.split('.');
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  if (children[0]?.constructor === Object) Object.assign(element, children.shift());
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return element;
}

export const button = (label, onclick, kind = 'button') => h(kind, { type: 'button', onclick }, label);
export const primary = (label, onclick) => button(label, onclick, 'button.primary');
export const field = (label, control) => h('label.field', h('span', label), control);
export const choice = (label, input) => h('label.choice', input, h('span', label));
export const select = (name, options) => h('select', { name }, Object.entries(options).map(([value, text]) => h('option', { value }, text)));

// named shows a name, with the characters that could disguise it made visible.
export const named = text => h('bdi', text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, c => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`));

export const sentence = text => text ? text[0].toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? '' : '.') : '';
export const problem = error => h('p.note.bad', { role: 'alert' }, sentence(error.message));
export const count = (n, noun) => `${(n ?? 0).toLocaleString('en')} ${noun}${n === 1 ? '' : 's'}`;
export const day = time => new Date(time).toLocaleDateString(undefined, { dateStyle: 'medium' });
export const moment = time => new Date(time).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'medium' });

export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(bytes || 1) / 3));
  return `${(bytes / 1000 ** power).toFixed(power ? 1 : 0)} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}

// refresh has the page drawn again from a new check.
export const refresh = () => dispatchEvent(new Event('refresh'));

// update is refresh for a change that has been made. A page that can be brought up to date in place is.
export const update = () => dispatchEvent(new Event('update'));

export const pause = milliseconds => new Promise(resolve => setTimeout(resolve, milliseconds));

// ask shows a form, and resolves to its values, or to null if it is dismissed.
export function ask(title, confirm, ...content) {
  const form = h('form', { method: 'dialog' }, h('h2', { id: 'question' }, title), content,
    h('div.row.buttons', button('Cancel', () => dialog.close()), h('button.primary', { value: 'yes' }, confirm)));
  const dialog = h('dialog', form);
  dialog.setAttribute('aria-labelledby', 'question');
  document.body.append(dialog);
  dialog.showModal();
  return new Promise(resolve => dialog.onclose = () => {
    dialog.remove();
    resolve(dialog.returnValue === 'yes' ? Object.fromEntries(new FormData(form)) : null);
  });
}

// meter is a progress bar, with the options by which a call moves it.
export function meter() {
  const bar = h('progress', { ariaLabel: 'Progress' }), words = h('p.soft');
  const say = text => words.textContent = text;
  return {
    element: h('div', bar, words), say,
    each: message => message.progress && say(sentence(message.progress)),
    sent: share => share < 1 ? bar.setAttribute('value', share) : bar.removeAttribute('value'),
  };
}

// clearFinished takes away the jobs that went well.
export function clearFinished() {
  for (const card of document.querySelectorAll('#jobs .finished')) card.remove();
}

// job runs work in a corner, where it goes on whatever page is shown. Work
// returns what to say: a sentence, or one followed by a list of troubles.
export async function job(title, work) {
  const stop = new AbortController(), progress = meter();
  const control = button('Stop', () => stop.abort());
  const card = h('section.card.running', h('div.row.spread', h('h3', title), control), progress.element);
  clearFinished();
  document.getElementById('jobs').append(card);
  try {
    const [summary, ...troubles] = [await work({ ...progress, signal: stop.signal })].flat();
    progress.element.replaceWith(h('p', summary), ...troubles.slice(0, 50).map(t => h('p.note.bad', t)));
    if (troubles.length > 50) card.append(h('p', `And ${troubles.length - 50} more.`));
    card.classList.toggle('finished', !troubles.length);
  } catch (error) {
    progress.element.replaceWith(problem(error));
  }
  card.classList.remove('running');
  Object.assign(control, { textContent: 'Close', onclick: () => card.remove() });
}

// dropZone passes take the files that are chosen, or dropped anywhere on the
// page, each with its name below the folder that was dropped.
export function dropZone(words, take) {
  const input = h('input', { type: 'file', multiple: true, hidden: true });
  input.onchange = () => {
    take([...input.files].map(file => ({ file, name: file.name })));
    input.value = '';
  };
  return h('div.drop.row', { take }, h('span', words), button('Choose files', () => input.click()), input);
}

addEventListener('drop', async event => {
  const zone = event.target.closest?.('.drop') ?? document.querySelector('.drop');
  const items = [...event.dataTransfer.items].filter(item => item.kind === 'file').map(dropped);
  try {
    if (items.length) zone?.take((await Promise.all(items.map(filesIn))).flat());
  } catch (error) {
    zone.after(problem(error.name === 'EncodingError' ? new Error('this browser cannot read a folder that is dropped here: press “Choose a folder”') : error));
  }
});

// Chromium lets a page that was opened from a disk read no entry, so only a folder is taken as one.
function dropped(item) {
  const entry = item.webkitGetAsEntry();
  return entry?.isDirectory ? entry : item.getAsFile();
}

async function filesIn(entry) {
  if (entry instanceof File) return [{ file: entry, name: entry.name }];
  if (entry.isFile) return [{ file: await new Promise((resolve, reject) => entry.file(resolve, reject)), name: entry.fullPath.slice(1) }];
  const reader = entry.createReader();
  let found = [];
  const next = () => new Promise((resolve, reject) => reader.readEntries(resolve, reject));
  for (let batch = await next(); batch.length; batch = await next()) {
    found = found.concat((await Promise.all(batch.map(filesIn))).flat());
  }
  return found;
}
