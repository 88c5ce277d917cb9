// How checks are recorded, and how they fail.

/** A Refusal is a check that failed. Its code is the one that the CLI gives. */
export class Refusal extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/** Unsupported is a check that this browser cannot make. */
export class Unsupported extends Error {}

/**
 * demand refuses unless the condition holds.
 * @param {unknown} condition
 * @param {string} code
 * @param {string} message
 * @returns {asserts condition}
 */
export function demand(condition, code, message) {
  if (!condition) throw new Refusal(code, message);
}

/**
 * A Report has a line for each check, which is "passed", "failed" or "unmade".
 * A line starts as unmade, so one that is never reached cannot look passed.
 */
export class Report {
  lines = new Map();

  /** plan announces checks, in the order in which they are to be shown. */
  plan(...names) {
    for (const name of names) this.omit(name, "");
  }

  /** omit says why a check is not made. */
  omit(name, detail) {
    this.lines.set(name, { state: "unmade", detail });
  }

  /** fail records an error. One that is no refusal, such as a lost request, decides nothing. */
  fail(name, error) {
    this.lines.set(name, { state: error instanceof Refusal ? "failed" : "unmade", detail: error.message });
  }

  /**
   * check runs test and returns its result, which explain may put in words.
   * @param {string} name
   * @param {() => any} test
   * @param {(result: any) => string} explain
   */
  async check(name, test, explain = () => "") {
    try {
      const result = await test();
      this.lines.set(name, { state: "passed", detail: explain(result) });
      return result;
    } catch (error) {
      this.fail(name, error);
      throw error;
    }
  }
}

/**
 * examine runs a verification, and returns its report with either a value or an
 * error. Views show only the value, so they have nothing to show of a failure.
 * @template T
 * @param {string[]} names
 * @param {(report: Report) => Promise<T>} verify
 * @returns {Promise<{report: Report, value?: T, error?: unknown}>}
 */
export async function examine(names, verify) {
  const report = new Report();
  report.plan(...names);
  try {
    return { report, value: await verify(report) };
  } catch (error) {
    return { report, error };
  }
}
