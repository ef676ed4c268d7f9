// A topic's words and neighbours.

const QUIET = 0.1; // of a topic's peak; below it an epoch's words say little
const LISTED_EPOCHS = 30;

function wordList(words, terms, isNew = () => false) {
  return html("span", { class: "words" }, words.flatMap((word) => {
    const text = html(isNew(word) ? "b" : "span", { dir: "auto" }, shortened(data.vocabulary[word], 90));
    return [terms.some((term) => term.words.has(word)) ? html("mark", {}, text) : text, " "];
  }));
}

function wordsByEpoch(topic, terms) {
  const lived = observed.filter((epoch) => topic.epochWords[epoch].length);
  const shown = inPeriod([...lived.keys()], (i) => lived[i]);
  const rows = shown.map((i) => {
    const epoch = lived[i];
    const isNew = (word) => i > 0 && !lived.slice(Math.max(0, i - 2), i).some((before) => topic.epochWords[before].includes(word));
    const bar = html("span", { class: "bar", title: percent(topic.path.mean[epoch]), style: `width: ${Math.min(100, (100 * topic.path.mean[epoch]) / topic.height)}%` });
    return html("li", { class: epoch === topic.peak ? "peak" : "" }, html("span", { class: "when" }, epochs[epoch]), html("span", {}, bar), wordList(topic.epochWords[epoch], terms, isNew));
  });
  const shares = shown.map((i) => (data.isThin[lived[i]] ? 0 : topic.path.mean[lived[i]]));
  const descending = sortedBy(shares, (share) => -share);
  const least = Math.max(QUIET * descending[0], descending[LISTED_EPOCHS - 1] ?? 0);
  const quiet = rows.filter((row, i) => shares[i] < least && !row.querySelector("mark"));
  const saved = () => [["topic", "epoch", "rank", "word"],
    ...shown.flatMap((i) => topic.epochWords[lived[i]].map((word, rank) => [topic.id, epochs[lived[i]], rank + 1, data.vocabulary[word]]))];
  return rows.length > 0 && [
    html("h4", {}, "Words, epoch by epoch"),
    html("p", { class: "caption" }, "The most telling words beside the topic's share. Those in bold have just entered the list."),
    html("ol", { class: "periods" }, rows),
    html("div", { class: "foot" }, revealer(quiet, `Show ${counted(quiet.length, "quieter epoch")} too`), saveButtons(`Words of ${titleOf(topic)}`, saved)),
  ];
}

function neighbours(topic) {
  const found = (topic.neighbours ?? []).map(([id, ...band]) => [byNumber.get(String(id)), ...band]).filter(([other]) => isNotable(other));
  const rows = found.map(([other, mean, lower, upper]) => [[linkTo(other), " ", badges(other)], mean.toFixed(2), `${lower.toFixed(2)} to ${upper.toFixed(2)}`]);
  const saved = () => [["topic", "other_topic", "name", "stable", "mean", "lower", "upper"], ...found.map(([other, ...band]) => [topic.id, other.id, other.name, other.stable, ...band])];
  return topic.neighbours && html("div", { class: "neighbours" }, html("h4", {}, "Found in the same documents"), rows.length
    ? table(`Correlations of ${titleOf(topic)}`, ["Topic", "Correlation", "90% interval"], rows, saved)
    : html("p", { class: "caption" }, "No other topic's share clearly rises with this one's."));
}

const model = {
  find: findTopics,
  label: (topic, words) => topic.name.split(", ").slice(0, words).join(", "),
  subtitle: (topic, query) => wordList(topic.words, wordsFor(query)),
  describe(node, topic, query) {
    const terms = wordsFor(query);
    fill(node, {}, [passages(topic, query)]);
    describeGroups(node, topic);
    fill(node, {}, [hasTime && wordsByEpoch(topic, terms)]);
    fill(node, {}, [neighbours(topic)]);
  },
};
