// The documents that show a topic. They follow the period and the search.

const SHOWN_PASSAGES = 4;
const OPENING = 420; // characters of a long text that show at first

const folded = (text) => text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase().replaceAll("_", " ");
const segmenter = Intl.Segmenter && new Intl.Segmenter(undefined, { granularity: "word" });
const piecesOf = (text) => (segmenter ? Array.from(segmenter.segment(text), ({ segment }) => segment) : text.split(/([^\p{L}\p{M}\p{N}]+)/u));
const plainWords = (words) => new Set(words.flatMap((word) => piecesOf(folded(word))).filter((piece) => /[\p{L}\p{N}]/u.test(piece)));

/** A text with these words in bold, and those that start with a searched term highlighted. */
function marked(text, words, terms = []) {
  const telling = plainWords(words);
  return piecesOf(text).map((piece) => {
    const plain = folded(piece);
    return terms.some((term) => plain.startsWith(term)) ? html("mark", {}, piece) : telling.has(plain) ? html("b", {}, piece) : piece;
  });
}

function quotation(content, about, ...more) {
  const source = html("figcaption", { class: "caption" }, about.map((text) => html("bdi", {}, shortened(text, 160))));
  return html("figure", { class: "document" }, content && html("blockquote", { dir: "auto" }, content), ...more, source);
}

/** Of a long text, the stretch that holds most of what the reader is looking for. */
function bestStretch(text, words, terms) {
  if (text.length <= 1.3 * OPENING) return text;
  const [pieces, telling, starts, scores] = [piecesOf(text), plainWords(words), [0], [0]];
  for (const piece of pieces) {
    starts.push(starts.at(-1) + piece.length);
    scores.push(scores.at(-1) + (terms.some((term) => folded(piece).startsWith(term)) ? 100 : telling.has(folded(piece))));
  }
  let best = { score: -1 };
  for (let first = 0, last = 0; first < pieces.length; first++) {
    while (last < pieces.length && starts[last] - starts[first] < OPENING) last++;
    const score = scores[last] - scores[first] + 0.5 * (first === 0 || /[.!?]["”]?$/.test(pieces[first - 2] ?? "") || pieces[first - 1] === "。");
    if (score > best.score) best = { score, first, last };
  }
  return `${best.first ? "… " : ""}${pieces.slice(best.first, best.last).join("")}${best.last < pieces.length ? " …" : ""}`;
}

function passage({ document: number, share, why }, terms) {
  const { id, about, text } = data.documents[number];
  const words = why.map((word) => data.vocabulary[word]);
  const stretch = text && bestStretch(text, words, terms);
  const onclick = ({ target }) => {
    const isOpen = target.getAttribute("aria-expanded") === "false";
    fill(target, { "aria-expanded": isOpen }, []).textContent = isOpen ? "Show less" : "Read in full";
    figure.querySelector("blockquote").replaceChildren(...marked(isOpen ? text : stretch, words, terms));
  };
  const reason = `${percent(share)} this topic${words.length ? `, by words such as ${words.slice(0, 5).join(", ")}` : ""}`;
  const figure = quotation(text && marked(stretch, words, terms), [...about, `id ${id}`, reason], stretch !== text && html("button", { class: "more", "aria-expanded": false, onclick }, "Read in full"));
  return figure;
}

function passages(topic, terms) {
  if (!topic.passages?.length) return [];
  const documentOf = (each) => data.documents[each.document];
  const timely = inPeriod(topic.passages, (each) => documentOf(each).epoch);
  const found = timely.filter((each) => {
    const text = folded([documentOf(each).text ?? "", ...each.why.map((word) => data.vocabulary[word])].join(" "));
    return terms.every((term) => text.includes(term));
  });
  const chosen = found.length ? found : timely;
  const when = hasPeriod() ? " from this period" : "";
  const notes = [
    !timely.length ? `None of the ${counted(topic.passages.length, "passage")} that this page holds for the topic is${when}.`
      : !found.length ? `No passage on this page${when} has “${view.q}”, so these are the most typical.`
      : `The most typical${when}${terms.length ? ` that have “${view.q}”` : ""}. The topic's words are in bold.`,
    chosen.some((each) => documentOf(each).isCut) && (data.hasTexts ? " Some whole texts were not found, or did not fit in this page." : " The run keeps only each text's opening. For whole texts, make the report with --texts."),
  ];
  const quotes = chosen.map((each) => passage(each, terms));
  const saved = () => [["topic", "document", "epoch", "share", "text"], ...chosen.map((each) => [topic.id, documentOf(each).id, epochs[documentOf(each).epoch], each.share, documentOf(each).text])];
  const foot = html("div", { class: "foot" }, revealer(quotes.slice(SHOWN_PASSAGES), `Show all ${quotes.length}`), saveButtons(`Passages of ${titleOf(topic)}`, saved));
  return html("div", { class: "passages" }, html("h4", {}, "Passages"), html("p", { class: "caption" }, notes), quotes, quotes.length > 0 && foot);
}
