// @ts-check
// Comforts only: every page works without this.

const REFRESH_MS = 5000;

/**
 * Logs in from a link that ends in #token=..., a part that browsers never send.
 * @param {HTMLFormElement} form
 * @returns {void}
 */
function logInFromLink(form) {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    history.replaceState(null, "", location.pathname + location.search);
    form.token.value = token;
    form.submit();
  }
}

/**
 * Keeps a part of the page current, except while the keyboard or a selection is in it.
 * @param {HTMLElement} live
 * @returns {Promise<void>}
 */
async function refresh(live) {
  /** @type {() => boolean} */
  const isInUse = () => live.contains(document.activeElement) || getSelection()?.type === "Range";
  if (!document.hidden && !isInUse()) {
    const page = await fetch(location.href).then((answer) => answer.text()).catch(() => "");
    const fresh = new DOMParser().parseFromString(page, "text/html").getElementById(live.id);
    // What cannot be refreshed must not go on looking current.
    live.querySelector(".stale")?.remove();
    if (!fresh) {
      const notice = Object.assign(document.createElement("p"), { className: "notice stale" });
      notice.textContent = "This is out of date: the controller does not answer, or the session has ended.";
      live.prepend(notice);
    } else if (!isInUse()) {
      live.replaceChildren(...fresh.childNodes);
    }
  }
  setTimeout(refresh, REFRESH_MS, live);
}

/**
 * Makes a grid one stop for the Tab key, and moves inside it with the arrows.
 * @param {HTMLTableElement} grid
 * @returns {void}
 */
function steerByArrows(grid) {
  /** @type {Record<string, [number, number]>} */
  const steps = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };
  grid.querySelectorAll("a").forEach((link, index) => (link.tabIndex = index ? -1 : 0));
  grid.addEventListener("keydown", (event) => {
    const cell = /** @type {HTMLElement} */ (event.target).closest("td");
    const [down, across] = steps[event.key] ?? [];
    if (!cell || down === undefined || event.altKey) return;
    event.preventDefault();
    const row = /** @type {HTMLTableRowElement} */ (cell.parentElement).rowIndex;
    for (let step = 1; step < 24; step++) {
      const link = grid.rows[row + step * down]?.cells[cell.cellIndex + step * across]?.querySelector("a");
      if (link) {
        grid.querySelectorAll("a").forEach((other) => (other.tabIndex = other === link ? 0 : -1));
        return link.focus();
      }
    }
  });
}

document.querySelectorAll("form").forEach((form) => form.matches(".login") && logInFromLink(form));
document.querySelectorAll("table").forEach((table) => table.matches(".grid") && steerByArrows(table));
const live = document.getElementById("live");
if (live) setTimeout(refresh, REFRESH_MS, live);
