// Writes the API's pages from API Extractor's model of the built declarations.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PAGES } from './pages.js';

const CALLS = /^(Function|Method|MethodSignature)$/;
const PROPERTIES = /^Property(Signature)?$/;
/** Users implement these or only pass them on, so their methods need no example. */
const CONTRACTS = ['FrameStore', 'Attempt', 'IdSource', 'ConformanceCase'];

/** Not exported: they only spell out a type. */
const LISTS = ['ERROR_CODES', 'KEY_TYPES'];

const code = (language, text) => `\`\`\`${language}\n${text}\n\`\`\``;
const anchorOf = (heading) => heading.toLowerCase().replace(/[^\w-]/g, '');

function commentOf({ docComment = '' }) {
  const [summary, example] = docComment.replace(/^\/\*\*|^ \*(\/| ?)/gm, '').split('@example');
  return { summary: summary.trim().replace(/(?<!\n)\n(?!\n)/g, ' '), example: example?.trim() };
}

/** API Extractor tells types of one name apart by a suffix. */
const plain = (text) => text.replace(/(?<=[a-z])_\d+\b/g, '');

const signatureOf = ({ excerptTokens }) =>
  plain(excerptTokens.map(({ text }) => text).join(''))
    .replace(/^(export )?(declare )?|;?\s*$/g, '')
    .replace(/\s*\n\s*/g, ' ')
    .replaceAll('; }', ' }');

class Renderer {
  #places = new Map();

  constructor(items) {
    this.items = items;
    const sections = PAGES.flatMap((page) => page.sections.map((section) => ({ page, section })));
    for (const item of items) {
      const file = item.fileUrlPath.replace(/.*dist\//, '');
      const place = sections.find(({ section }) => section.from.test(file));
      if (!place) throw new Error(`No section in pages.ts takes ${item.name}, from ${file}.`);
      this.#places.set(item, place);
    }
  }

  page(page) {
    const note = '<!-- Written by `npm run api` from the TSDoc in src/. Edit that, and not this page. -->';
    const sections = page.sections.flatMap((section) => this.#section(section));
    return `${[`# ${page.title}`, note, page.intro, ...sections].join('\n\n')}\n`;
  }

  #section(section) {
    const { title, setUp, first = [] } = section;
    const level = title ? '###' : '##';
    const rank = ({ name, kind }) =>
      first.includes(plain(name)) ? first.indexOf(plain(name)) : kind === 'Function' ? 100 : 200;
    const items = this.items.filter((item) => this.#places.get(item).section === section);
    const groups = byName(items.sort((a, b) => rank(a) - rank(b) || a.name.localeCompare(b.name, 'en')));
    const aliases = groups.filter(([{ kind, name }]) => kind === 'TypeAlias' || LISTS.includes(name));
    return [
      ...(title ? [`## ${title}`] : []),
      'Each example below follows these lines:',
      code('js set-up', setUp),
      ...groups.filter((group) => !aliases.includes(group)).flatMap((group) => this.#entry(level, group)),
      ...(aliases.length > 0 ? [`${level} Other types`, code('ts', aliases.map(aliasOf).join('\n\n'))] : []),
    ];
  }

  #entry(level, [item, ...overloads]) {
    if (!item.members) return this.#call(`${level} ${plain(item.name)}`, [item, ...overloads], true);
    const { summary, example } = commentOf(item);
    const properties = this.#membersOf(item).filter(({ kind }) => PROPERTIES.test(kind));
    const methods = byName(item.members.filter(({ kind }) => CALLS.test(kind)));
    const callable = item.members.filter(({ kind }) => kind === 'CallSignature');
    return [
      `${level} ${plain(item.name)}`,
      summary,
      callable.length > 0 && code('ts', callable.map(signatureOf).join('\n')),
      properties.map((property) => `- \`${signatureOf(property)}\`${detailOf(property)}`).join('\n'),
      example,
      ...methods.flatMap((group) =>
        this.#call(`${level}# ${item.name}.${group[0].name}`, group, !CONTRACTS.includes(item.name)),
      ),
    ].filter(Boolean);
  }

  #call(heading, overloads, needsExample) {
    const comments = overloads.map(commentOf);
    // The usual overload comes after the special ones.
    const shown = comments.filter(({ summary, example }) => summary && example).reverse();
    if (needsExample && shown.length === 0) throw new Error(`${heading} needs TSDoc with an @example.`);
    const texts = (shown.length > 0 ? shown : comments).flatMap(({ summary, example }) => [summary, example]);
    const signatures = code('ts', overloads.map(signatureOf).join('\n'));
    return [heading, signatures, ...texts, this.#typesIn(overloads)].filter(Boolean);
  }

  #typesIn(overloads) {
    const names = new Set(overloads.flatMap(({ excerptTokens }) => excerptTokens.map(({ text }) => text)));
    const links = [...names].flatMap((name) => {
      const type = this.items.find((item) => item.name === name && item.members);
      return type ? [`[${name}](${this.#places.get(type).page.file}#${anchorOf(name)})`] : [];
    });
    return links.length > 0 && `Types: ${links.join(', ')}.`;
  }

  /** With those that it inherits, since a reader wants all options in one list. */
  #membersOf(item) {
    const parents = (item.extendsTokenRanges ?? []).flatMap(
      ({ startIndex }) => this.items.find(({ name }) => name === item.excerptTokens[startIndex].text) ?? [],
    );
    const all = [...(item.members ?? []), ...parents.flatMap((parent) => this.#membersOf(parent))];
    return byName(all).map(([own]) => own);
  }
}

function detailOf(property) {
  const { summary } = commentOf(property);
  return summary && `: ${summary}`;
}

function aliasOf([item]) {
  const { summary } = commentOf(item);
  return `${summary && `/** ${summary} */\n`}${signatureOf(item)};`;
}

function byName(items) {
  const groups = new Map();
  for (const item of items) groups.set(item.name, [...(groups.get(item.name) ?? []), item]);
  return [...groups.values()];
}

/** Each declaration once, however many entry points export it. */
function declarationsIn(container, found = new Map()) {
  for (const member of container.members) {
    if (/^(EntryPoint|Namespace)$/.test(member.kind)) declarationsIn(member, found);
    else found.set(`${member.fileUrlPath} ${plain(member.name)} ${member.overloadIndex}`, member);
  }
  return found;
}

/** The model sorts members by name, and the source by what matters most. */
function inSourceOrder(item, folder) {
  const source = readFileSync(join(folder, item.fileUrlPath), 'utf8');
  const body = source.slice(source.search(new RegExp(`(class|interface) ${item.name}\\b`)));
  const placeOf = ({ name = '' }) => body.search(new RegExp(`^ {4}(readonly )?${name.replace(/\W/g, '.')}\\W`, 'm'));
  return { ...item, members: item.members?.toSorted((a, b) => placeOf(a) - placeOf(b)) };
}

/** Each page's file name and text. `folder` holds API Extractor's model.json. */
export function renderReference(folder) {
  const model = JSON.parse(readFileSync(join(folder, 'model.json'), 'utf8'));
  const renderer = new Renderer([...declarationsIn(model).values()].map((item) => inSourceOrder(item, folder)));
  return PAGES.map((page) => [page.file, renderer.page(page)]);
}
