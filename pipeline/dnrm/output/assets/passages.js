// The documents that show a topic. They follow the period and the search.

const SHOWN_PASSAGES = 4;
const OPENING = 420; // characters of a long text that show at first

/** Where the searched terms and the topic's words lie in a text, in order and without overlap. */
function spansOf(text, words, terms) {
  const tokens = [...text.matchAll(TOKEN)].flatMap(({ 0: token, index }) => partsOf(token).map((part) => ({ part, start: index, end: index + token.length })));
  const spans = [];
  for (const [tag, sought] of [["mark", terms], ["b", words.map((word) => termOf(word))]]) {
    for (const { parts, isStart } of sought.filter(({ parts }) => parts.length)) {
      for (let first = 0, last = parts.length - 1; last < tokens.length; first++, last++) {
        const fits = (part, i) => !tokens[first + i].isTaken && (isStart && first + i === last ? tokens[last].part.startsWith(part) : tokens[first + i].part === part);
        if (!parts.every(fits)) continue;
        for (const token of tokens.slice(first, last + 1)) token.isTaken = true;
        spans.push({ tag, start: tokens[first].start, end: tokens[last].end });
      }
    }
  }
  return sortedBy(spans, ({ start }) => start).filter((span, i, all) => !i || span.start >= all[i - 1].end);
}

/** A text with these words in bold, and the searched terms highlighted. */
function marked(text, words, terms = []) {
  const spans = spansOf(text, words, terms);
  const nodes = spans.flatMap(({ tag, start, end }, i) => [text.slice(spans[i - 1]?.end ?? 0, start), html(tag, {}, text.slice(start, end))]);
  return [...nodes, text.slice(spans.at(-1)?.end ?? 0)];
}

function quotation(content, about, ...more) {
  const source = html("figcaption", { class: "caption" }, about.map((text) => html("bdi", {}, shortened(text, 160))));
  return html("figure", { class: "document" }, content && html("blockquote", { dir: "auto" }, content), ...more, source);
}

/** Of a long text, the stretch that holds most of what the reader is looking for. It starts at a sentence if it can. */
function bestStretch(text, words, terms) {
  if (text.length <= 1.3 * OPENING) return text;
  const spans = spansOf(text, words, terms);
  const sentences = [0, ...Array.from(text.matchAll(/[.!?]["”]?\s+|。/g), ({ 0: stop, index }) => index + stop.length)];
  const isSentence = new Set(sentences);
  let [best, first] = [{ score: -1 }, 0];
  for (const start of sortedBy([...sentences, ...spans.map((span) => span.start)], (start) => start)) {
    while (spans[first]?.start < start) first++;
    let score = isSentence.has(start) ? 5 : 0;
    for (let i = first; spans[i]?.end <= start + OPENING; i++) score += spans[i].tag === "mark" ? 1000 : 1;
    if (score > best.score) best = { score, start };
  }
  const [stretch] = text.slice(best.start).match(new RegExp(`^.{0,${OPENING}}\\S{0,30}`, "su"));
  return `${best.start ? "… " : ""}${stretch}${best.start + stretch.length < text.length ? " …" : ""}`;
}

function passage(each, terms) {
  const [{ id, about, text }, words] = [documentOf(each), reasonsOf(each)];
  const stretch = text && bestStretch(text, words, terms);
  const onclick = ({ target }) => {
    const isOpen = target.getAttribute("aria-expanded") === "false";
    fill(target, { "aria-expanded": isOpen }, []).textContent = isOpen ? "Show less" : "Read in full";
    figure.querySelector("blockquote").replaceChildren(...marked(isOpen ? text : stretch, words, terms));
  };
  const named = sortedBy(words, (word) => -terms.some((term) => has(term)(plain(word)))).slice(0, 5);
  const reason = `${percent(each.share)} this topic${words.length ? `, by words such as ${named.join(", ")}` : ""}`;
  const figure = quotation(text && marked(stretch, words, terms), [...about, `id ${id}`, reason], stretch !== text && html("button", { class: "more", "aria-expanded": false, onclick }, "Read in full"));
  return figure;
}

/** The passages that answer a query, in tiers from the closest reading of it. Each tier says what its passages have. */
function tiersOf(all, query) {
  const { exact, loose, isQuoted } = readingsOf(query);
  const tiers = [
    { terms: exact, what: spelt(exact), textOf: plainPassage },
    { terms: loose, what: `${spelt(loose)}${loose.length > 1 ? " apart" : ""}`, textOf: plainPassage },
    // The model read the whole document, of which the page may have only the opening, and may have joined a word's forms.
    !isQuoted && { terms: loose, what: `${spelt(loose)} in another form or beyond the text shown`, textOf: (each) => plainPassage(each) + reasonsOf(each).map(plain).join("") },
  ];
  const left = new Set(all);
  return exact.length ? tiers.filter(Boolean).map((tier) => ({ ...tier, own: [...left].filter((each) => hasAll(tier.terms, tier.textOf(each)) && left.delete(each)) })) : [];
}

function passages(topic, query) {
  if (!topic.passages?.length) return [];
  const timely = inPeriod(topic.passages, (each) => documentOf(each).epoch);
  const tiers = tiersOf(timely, query);
  const found = tiers.filter(({ own }) => own.length);
  const chosen = found.length ? found.flatMap(({ own }) => own) : timely;
  const answers = tiers.filter((tier, i) => !i || tier.own.length)
    .map(({ own, what }, i) => ` ${own.length || "None"} ${i && found[0].own !== own ? "more " : ""}${own.length > 1 ? "have" : "has"} ${what}.`);
  const everywhen = sum(tiersOf(topic.passages, query).map(({ own }) => own.length)) || (tiers.length ? 0 : topic.passages.length);
  const outside = everywhen - (tiers.length && !found.length ? 0 : chosen.length);
  const notes = [
    `This page holds ${counted(timely.length, "passage")} of the topic${hasPeriod() ? " from this period" : ""}.`,
    timely.length > 0 && [answers, ` ${tiers.length && !found.length ? "These are the most typical" : "The most typical come first"}, with the topic's words in bold.`],
    chosen.some((each) => documentOf(each).isCut) && (data.hasTexts ? " Some whole texts were not found, or did not fit in this page." : " The run keeps only each text's opening. For whole texts, make the report with --texts."),
    outside > 0 && [" ", html("button", { class: "more", onclick: () => go(NO_PERIOD) }, `Show ${outside} from other epochs too`)],
  ];
  const quotes = (found.length ? found : [{ own: timely, terms: [] }]).flatMap(({ own, terms }) => own.map((each) => passage(each, terms)));
  const shown = Math.min(SHOWN_PASSAGES, found[0]?.own.length ?? Infinity);
  const saved = () => [["topic", "document", "epoch", "share", "text"], ...chosen.map((each) => [topic.id, documentOf(each).id, epochs[documentOf(each).epoch], each.share, documentOf(each).text])];
  const foot = html("div", { class: "foot" }, revealer(quotes.slice(shown), `Show all ${quotes.length}`), saveButtons(`Passages of ${titleOf(topic)}`, saved));
  return html("div", { class: "passages" }, html("h4", {}, "Passages"), html("p", { class: "caption" }, notes), quotes, quotes.length > 0 && foot);
}
