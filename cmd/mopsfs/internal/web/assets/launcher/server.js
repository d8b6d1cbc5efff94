// Calls to the launcher's routes. Paths travel in base64, and are byte strings here.
import { fetchBlob, get, stream } from '../api.js';
import { query, textOf } from '../paths.js';
import { named } from '../ui.js';

async function request(route, options, more) {
  return JSON.parse(await (await fetchBlob(`launcher/${route}`, JSON.stringify(options), more)).text());
}

export const read = route => get(`launcher/${route}`);
export const post = (route, options = {}) => request(route, options, {});

// onArchive asks something of an archive as a whole. It ends early if signal says so.
export const onArchive = (archive, route, options = {}, signal) => request(`archives/${archive.id}/${route}`, options, { signal });

// operate is call of api.js for any archive in the list, with the options that only its owner has.
export const operate = (archive, operation, path, options = {}, progress) =>
  stream('POST', `launcher/archives/${archive.id}/store/${operation}?${query({ path })}`, JSON.stringify({ patience_ns: 5e9, ...options }), progress);

export async function archives() {
  return (await read('archives')).map(a => ({ ...a, dir: atob(a.dir), store: atob(a.store), name: textOf(atob(a.dir).split('/').at(-1)) }));
}

// visit goes to a view of an archive's own pages, which have an address of their own.
export async function visit(archive, view) {
  location.assign((await onArchive(archive, 'visit')).link + view);
}

export const pageOf = (archive, page) => `#archives?${query({ id: archive.id, page })}`;

// The user's own folder is called Home, as file managers call it.
export let home;

export async function learnHome() {
  home ??= atob((await read('folders').catch(() => ({ home: '' }))).home);
}

export const shortened = text => home?.length > 1 && `${text}/`.startsWith(`${textOf(home)}/`) ? `Home${text.slice(textOf(home).length)}` : text;
export const shown = path => named(shortened(textOf(path)));

export function contentOf(file) {
  return new Promise((resolve, reject) => {
    if (file.size > 2 ** 25) throw new Error(`${file.name} is too large to be a file of certificates`);
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.replace(/^data:(.*,)?/, ''));
    reader.onerror = () => reject(new Error(`${file.name} cannot be read`));
    reader.readAsDataURL(file);
  });
}
