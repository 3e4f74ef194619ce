// Sphinx's usual weights, and two additions. A heading such as "Eq. 26" comes first, because Sphinx
// drops the numbers from a search of the text. A solver comes before its plain form in `reference`.
var Scorer = {
  objNameMatch: 11, objPartialMatch: 6, objPrio: {0: 15, 1: 5, 2: -5}, objPrioDefault: 0,
  title: 15, partialTitle: 7, term: 5, partialTerm: 2,
  score: ([page, title, anchor, text, score, file, kind]) =>
    score
    + (kind === "title" && /(Eq|Fig)\. \d+$/.test(title) ? 100 : 0)
    + (kind === "object" && !title.includes("reference.") ? 10 : 0),
};
