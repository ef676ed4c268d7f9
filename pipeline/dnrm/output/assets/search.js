// Reading a query, and finding it in texts and topics. Words match whole, whatever their case and accents.
// A term is a word or a phrase: its `text`, its folded `parts`, and whether the last `isStart` of any word.

const SPELLINGS = { ł: "l", ø: "o", đ: "d", æ: "ae", œ: "oe", ς: "σ" };
const QUOTES = '"“”„«»';
const UNSPACED = String.raw`[\p{sc=Han}\p{sc=Hira}\p{sc=Kana}\p{sc=Thai}\p{sc=Laoo}\p{sc=Khmr}\p{sc=Mymr}ー]`;
// A letter of a script that has no spaces, a word, or punctuation, which no phrase spans.
const TOKEN = new RegExp(String.raw`${UNSPACED}\p{M}*|(?:(?!${UNSPACED})[\p{L}\p{M}\p{N}\xad])+|-+|\S`, "gu");
const CHUNK = new RegExp(`[${QUOTES}]([^${QUOTES}]*)([${QUOTES}]?)|[^\\s,${QUOTES}]+`, "g");

/** The way through capitals makes "ss" of "ß". Apostrophes, hyphens and quotation marks part words as a space does. */
const folded = (text) => text.normalize("NFKD").toUpperCase().toLowerCase()
  .replace(/[\xad\u0300-\u036f\u05b0-\u05bd\u064b-\u065f]/g, "").replace(/[łøđæœς]/g, (letter) => SPELLINGS[letter])
  .replace(/(?:[\s_'‘’ʼ"“”„«»‐]|(?<!-)-(?!-))+/g, " ").trim();
const partsOf = (text) => folded(text).match(TOKEN) ?? [];
const plain = (text) => ` ${partsOf(text).join(" ")} `;
const termOf = (text, more) => ({ text, parts: partsOf(text), ...more });
const has = ({ parts, isStart }) => {
  const sought = ` ${parts.join(" ")}${isStart ? "" : " "}`;
  return (plainText) => plainText.includes(sought);
};
const hasAll = (terms, plainText) => terms.every((term) => has(term)(plainText));
const spelt = (terms) => terms.map(({ text, isStart }) => `${isStart ? "words that start with " : ""}“${shortened(text, 60)}”`).join(" and ");

const plainVocabulary = (data.vocabulary ?? []).map(plain);
const documentOf = (passage) => data.documents[passage.document];
const reasonsOf = (passage) => passage.why.map((word) => data.vocabulary[word]);
// Where the run keeps no text, a passage is known by its words.
const plainPassage = (passage) => (passage.plain ??= plain(documentOf(passage).text ?? reasonsOf(passage).join(", ")));

/** Unless the page has the last word somewhere, it is taken as still being typed. */
function termsOf(query) {
  const terms = Array.from(query.matchAll(CHUNK), ([chunk, phrase, closing]) => {
    const text = (phrase ?? chunk).trim();
    return termOf(text.replace(/^\p{P}+|\p{P}+$/gu, ""), { isQuoted: phrase !== undefined, isClosed: Boolean(closing), isStart: text.endsWith("*") });
  }).filter(({ parts }) => parts.length);
  const last = terms.at(-1);
  if (last && !last.isClosed) {
    const isIn = has({ parts: last.parts.slice(-1) });
    last.isStart ||= !plainVocabulary.some(isIn) && !components.some(({ passages }) => passages?.some((each) => isIn(plainPassage(each))));
  }
  return terms;
}

/** The terms that the topics' vocabulary has, or else their parts, each with the `words` that it finds. So stop words drop out. */
function keysOf(terms) {
  const lookUp = (term) => {
    const isIn = has(term);
    const words = new Set([...plainVocabulary.keys()].filter((word) => isIn(plainVocabulary[word])));
    return words.size ? [{ ...term, words }] : [];
  };
  const found = terms.flatMap((term) => {
    const whole = lookUp(term);
    return whole.length ? whole : term.parts.flatMap((part, i) => lookUp(termOf(part, { isStart: term.isStart && i === term.parts.length - 1 })));
  });
  const telling = found.filter(({ text }) => !/^([a-z]|\p{P})$/iu.test(text)); // the end of "women's" is no word
  return telling.length ? telling : found;
}

const wordsFor = (query) => keysOf(termsOf(query));

/** What a passage must have: the `exact` terms, in which words are one phrase unless commas part them, or else the `loose` ones. */
function readingsOf(query) {
  const terms = termsOf(query);
  const isPhrase = terms.length > 1 && !/[,*]\s*\S/.test(query) && !terms.some((term) => term.isQuoted);
  const exact = isPhrase ? [termOf(terms.map(({ text }) => text).join(" "), { isStart: terms.at(-1).isStart })] : terms;
  const [quoted, others] = [true, false].map((isQuoted) => terms.filter((term) => term.isQuoted === isQuoted));
  const loose = [...quoted, ...keysOf(others)];
  return { exact, loose: loose.length ? loose : terms, isQuoted: quoted.length > 0 };
}

/** The topics that use all these keys, by how much. */
function topicsUsing(keys) {
  return new Map((keys.length ? components : []).flatMap((topic) => {
    const best = keys.map((key) => {
      const hits = topic.searchWords.flatMap((word, i) => (key.words.has(word) ? [{ word, tokens: topic.searchTokens[i] }] : []));
      const scored = hits.map((hit) => ({ ...hit, score: hit.tokens * (plainVocabulary[hit.word] === plain(key.text) ? 1e9 : 1) }));
      return sortedBy(scored, (hit) => -hit.score)[0];
    });
    if (!best.every(Boolean)) return [];
    const notes = new Set(best.map(({ word, tokens }) => `“${shortened(data.vocabulary[word], 30)}” about ${counted(tokens, "time")}`));
    return [[topic, { score: 1 + sum(best.map((hit) => Math.log(hit.score))), note: [...notes].join(", ") }]];
  }));
}

/** The topics whose passages have all these terms. Each such passage adds `weight` to the score that a topic has by `using` them. */
function topicsQuoting(terms, using, weight) {
  return new Map((terms.length ? components : []).flatMap((topic) => {
    const count = (topic.passages ?? []).filter((each) => hasAll(terms, plainPassage(each))).length;
    return count ? [[topic, { score: weight * count + (using.get(topic)?.score ?? 0), note: `${spelt(terms)} in ${counted(count, "passage")}` }]] : [];
  }));
}

/** The model has counted a single word in every document. Of a phrase, only the passages can tell. */
function findTopics(query) {
  const [keys, { exact, loose, isQuoted }] = [wordsFor(query), readingsOf(query)];
  const using = topicsUsing(keys);
  const isCounted = using.size > 0 && exact.length === 1 && keys.map(({ parts }) => parts).join("|") === String(exact[0].parts);
  const quoting = topicsQuoting(exact, using, isCounted ? 1e-4 : 1e4);
  if (isCounted) return new Map([...quoting, ...using]);
  if (quoting.size) return isQuoted ? quoting : new Map([...using, ...quoting]);
  const nearest = using.size ? using : topicsQuoting(loose, using, 1);
  const held = data.documents.length;
  const remark = nearest.size ? `${held ? `No passage on this page has ${spelt(exact)}. ` : ""}These topics have ${spelt(using.size ? keys : loose)}.`
    : `This page holds only the topics' main words${held ? ` and ${counted(held, "passage")}` : ""}.`;
  return Object.assign(nearest, { remark });
}
