// A search result quotes the passage that fits best, and its link opens the page at that passage.

// A browser fetches the excerpts from a server, but not from local files.
DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = location.protocol !== "file:";

const PASSAGES = "h1, h2, h3, h4, p:not(summary p), dt, pre, .dataframe tr";

// A pattern for each word of a query. Like Sphinx's index, it also matches other forms of the word.
function wordPatterns(query) {
  const words = splitQuery(query.toLowerCase()).filter(word => !stopwords.has(word));
  return words.map(word => {
    let stem = new Stemmer().stemWord(word);
    while (!word.startsWith(stem)) stem = stem.slice(0, -1);  // that of "battery" is "batteri"
    return new RegExp(`(?<![\\p{L}\\d])${stem}\\p{L}*`, "iu");
  });
}

// The text of a passage. A formula is kept only if it reads well without typesetting.
function plainText(passage) {
  const copy = passage.cloneNode(true);
  copy.querySelectorAll(".headerlink").forEach(link => link.remove());
  for (const formula of copy.querySelectorAll(".math")) {
    formula.replaceWith(formula.textContent.match(/^\\\(([^\\{}^_]*)\\\)$/)?.[1] ?? "[formula]");
  }
  return copy.textContent.replace(/\s+/g, " ").trim();
}

// The first passage with the most of the words. Among equals, prose goes before code.
function bestPassage(passages, patterns) {
  const scores = passages.map(passage => {
    const text = plainText(passage), found = patterns.filter(pattern => pattern.test(text)).length;
    return found && found - (passage.matches("pre") ? 0.5 : 0);
  });
  return passages[scores.indexOf(Math.max(...scores))];
}

function excerpt(html, anchor, patterns) {
  const page = new DOMParser().parseFromString(html, "text/html");
  const part = page.getElementById(anchor.slice(1))?.closest("section") ?? page.querySelector(".bd-article");
  const passages = [...part.querySelectorAll(PASSAGES)];
  // The result's link already shows the heading.
  const passage = bestPassage(passages.slice(1), patterns), text = passage ? plainText(passage) : "";
  const hit = Math.min(...patterns.map(pattern => text.search(pattern)).filter(place => place >= 0));
  const start = hit < text.length ? text.lastIndexOf(" ", hit - 100) + 1 : 0;
  const end = `${text} `.indexOf(" ", Math.min(start + 240, text.length));
  const textContent = (start ? "… " : "") + text.slice(start, end) + (end < text.length ? " …" : "");
  return Object.assign(document.createElement("p"), { className: "context", textContent });
}

function highlight(article, patterns) {
  const anyWord = new RegExp(patterns.map(pattern => pattern.source).join("|"), "iu");
  const texts = document.createTreeWalker(article, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const text = texts.currentNode, found = text.data.match(anyWord);
    if (found && !text.parentElement.closest(".highlighted, .math, style, summary, button")) {
      const word = new Range();
      word.setStart(text, found.index);
      word.setEnd(text, found.index + found[0].length);
      word.surroundContents(Object.assign(document.createElement("span"), { className: "highlighted" }));
    }
  }
}

// On the page of results, each link passes the query on.
document.addEventListener("DOMContentLoaded", () => {
  const results = document.getElementById("search-results"), query = new URLSearchParams(location.search).get("q");
  if (!results || !query) return;
  Search.makeSearchSummary = (html, _, anchor) => excerpt(html, anchor, wordPatterns(query));
  new MutationObserver(() => {
    for (const link of results.querySelectorAll("a:not([href*='?'])")) link.search = new URLSearchParams({ find: query });
  }).observe(results, { childList: true, subtree: true });
});

// On the page that such a link opens.
window.addEventListener("load", async () => {
  const query = new URLSearchParams(location.search).get("find"), article = document.querySelector(".bd-article");
  const patterns = query && article ? wordPatterns(query) : [];
  if (!patterns.length) return;
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  highlight(article, patterns);
  if (location.hash) return;  // the link names a heading or a call, and the browser has gone there
  const passage = bestPassage([...article.querySelectorAll(PASSAGES)].slice(1), patterns);
  const hit = passage?.querySelector(".highlighted");
  hit?.closest("details")?.setAttribute("open", "");
  hit?.scrollIntoView({ block: "center", behavior: "instant" });
});
