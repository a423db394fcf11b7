// Keeps the part of the page called "live" up to date, by asking for the page again.
const REST_MS = 1500;

// A reload would cut short the way to the next page.
let leaving = false;
addEventListener("beforeunload", () => (leaving = true));
addEventListener("pageshow", () => (leaving = false));

async function refresh(shown) {
  const answer = await fetch(location.href);
  if (answer.status >= 500) throw new Error(answer.statusText);
  const text = await answer.text();
  if (leaving) return;
  // The job has ended, or the token has. A report is not parsed here, as this page's policy forbids its styles.
  if (!text.includes('id="live"')) return location.reload();
  const fresh = new DOMParser().parseFromString(text, "text/html").getElementById("live");
  if (fresh.isEqualNode(shown) || !getSelection().isCollapsed || shown.matches(":active")) return;

  // The reader keeps their place: how far each table is scrolled, and which control has the focus.
  const within = (part, selector) => [...part.querySelectorAll(selector)];
  const scrolled = within(shown, ".scroll").map((table) => table.scrollLeft);
  const focused = within(shown, "a, button").indexOf(document.activeElement);
  shown.replaceWith(fresh);
  within(fresh, ".scroll").forEach((table, at) => (table.scrollLeft = scrolled[at] ?? 0));
  within(fresh, "a, button")[focused]?.focus({ preventScroll: true });
}

async function watch() {
  const shown = document.getElementById("live");
  if (!shown) return;
  if (!document.hidden) {
    const answered = await refresh(shown).then(() => true, () => false);
    document.getElementById("silent").hidden = answered;
  }
  setTimeout(watch, REST_MS);
}

setTimeout(watch, REST_MS);
