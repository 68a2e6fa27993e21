// Approving a task. What is shown here stands still, and its seal goes back with the signature.

import {
  busy,
  button,
  facts,
  failure,
  fill,
  h,
  heading,
  moment,
  notice,
  section,
  toast,
} from "./dom.js";
import { ask, refresh } from "./live.js";
import { changesSection, closureSection, coverageSection, policySection } from "./sheet.js";

const STEPS = { consent: "Check the code", sign: "Review and sign" };
const MOVED = "It changed after it was shown to you. This is how it stands now: review it again.";

export function approval(task, leave) {
  const page = h("div.page");
  const consents = new Map(); // per server that may start, the root of the code that was shown
  const cancel = () => button("Cancel", leave);
  const request = () => ({ task, consents: Object.fromEntries(consents) });

  function show(step, ...body) {
    if (!page.isConnected) return;
    const steps = Object.entries(STEPS).map(([name, label]) =>
      h("li", { "aria-current": name === step && "step" }, label),
    );
    const toEnd =
      step === "sign" &&
      button("Go to the signature", () => page.querySelector(".decision .button").focus());
    const title = heading(
      `Approve ${task}`,
      h("div.actions", toEnd, !step && cancel()),
      h("ol.steps", steps),
    );
    fill(page, title, body);
    title.tabIndex = -1;
    title.focus();
    scrollTo(0, 0);
  }

  async function propose() {
    const work = consents.size
      ? "Starting its servers to list their tools…"
      : "Looking up its programs, and listing the tools of approved servers…";
    show(
      "",
      busy(work),
      h(
        "p.quiet",
        "An npx or uvx package that is missing is installed, but not run. That can take a minute.",
      ),
    );
    try {
      next(await ask("propose", request()));
    } catch (error) {
      show("", failure("It cannot be approved as it stands", error, button("Try again", propose)));
    }
  }

  async function next(sheet) {
    if (sheet.step === "signed") {
      toast(`Approved ${sheet.atom} until ${moment(sheet.expires)}.`);
      show("signed", busy("Signed. Checking files…"));
      await refresh("status");
      return page.isConnected && leave();
    }
    const undone = sheet.moved
      ? "Nothing was signed"
      : consents.has(sheet.server) && "Nothing was started";
    const moved = undone && h("div", { role: "alert" }, notice("bad", undone, MOVED));
    show(sheet.step, moved, sheet.step === "consent" ? consent(sheet) : review(sheet));
  }

  function consent(sheet) {
    const { heading: told, details, question, changed } = sheet.start;
    const start = (event) => {
      if (event.detail > 1) return; // a double click is no yes for the next server
      consents.set(sheet.server, sheet.root);
      propose();
    };
    const why =
      "No current grant covers this, so it has not been started. It would run with your privileges, or be sent your credentials.";
    return [
      h(
        "div.card.lines.mono",
        h("strong", told),
        details.map((line) => h("div.quiet", line)),
      ),
      closureSection(sheet),
      changed && changesSection(sheet),
      h(
        "div.card.decision",
        h("h2", question),
        h("p.quiet", why),
        h(
          "div.actions",
          cancel(),
          button(`${question.split(" ")[0]} ${sheet.server}`, start, "primary"),
        ),
      ),
    ];
  }

  function review(sheet) {
    return [
      !sheet.changed &&
        notice(
          "good",
          "Nothing has changed",
          "Its servers list the approved tools. Signing renews the grant.",
        ),
      closureSection(sheet),
      !sheet.approved_root && policySection(sheet), // or a long list of tools would bury it
      sheet.changed && changesSection(sheet),
      sheet.approved_root && policySection(sheet),
      coverageSection(sheet.coverage),
      section("Sign", "", signature(sheet)),
    ];
  }

  function signature({ root, seal, signer }) {
    const passphrase =
      signer.locked && h("input", { type: "password", required: true, autocomplete: "off" });
    const trust = !signer.trusted && h("input", { type: "checkbox", required: true });
    const outcome = h("div", { role: "alert" });
    const controls = h(
      "fieldset",
      trust &&
        notice(
          "warn",
          "This workspace does not trust your issuer key yet",
          "Whoever holds a trusted key can approve any task here.",
        ),
      trust &&
        h(
          "label.check",
          trust,
          h("span", "Trust the key ", h("code", signer.id), " here from now on"),
        ),
      passphrase && h("label", "Passphrase of the issuer key", passphrase),
      outcome,
      h("div.actions", cancel(), h("button.button.primary", "Sign this grant")),
    );
    const onsubmit = async (event) => {
      event.preventDefault();
      const given = {
        seal,
        passphrase: passphrase ? passphrase.value : "",
        trust: trust ? signer.id : "",
      };
      if (passphrase) passphrase.value = "";
      controls.disabled = true;
      fill(outcome, busy("Checking that nothing has moved…"));
      try {
        await next(await ask("sign", { ...request(), ...given }));
      } catch (error) {
        fill(outcome, failure("Nothing was signed", error));
        controls.disabled = false;
        if (passphrase) passphrase.focus();
      }
    };
    const promise = h(
      "p.quiet",
      "Exactly this root is signed, with the clauses and terms above. If any of them has moved, nothing is.",
    );
    return h(
      "form.card.decision",
      { onsubmit },
      facts([
        ["Root", h("code.root", root)],
        ["Issuer key", signer.id && h("code", signer.id)],
      ]),
      promise,
      controls,
    );
  }

  queueMicrotask(propose); // once the page is in place
  return page;
}
