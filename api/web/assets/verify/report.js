// How checks are recorded, and how they fail.

/** A Refusal is a check that failed. Its code is the one that the CLI reports for the same failure. */
export class Refusal extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/** Unsupported is a check that this browser cannot make. */
export class Unsupported extends Error {}

/**
 * demand throws a Refusal unless the condition is true.
 * @param {unknown} condition
 * @param {string} code
 * @param {string} message
 * @returns {asserts condition}
 */
export function demand(condition, code, message) {
  if (!condition) throw new Refusal(code, message);
}

/**
 * A Report has a line for each check, whose state is "passed", "failed" or "unmade" (not checked).
 * A line starts as unmade, so that a check which is never reached cannot appear as passed.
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

  /** fail records an error. An error that is not a Refusal, such as a network failure, leaves the check unmade. */
  fail(name, error) {
    this.lines.set(name, { state: error instanceof Refusal ? "failed" : "unmade", detail: error.message });
  }

  /**
   * check runs test, records the outcome and returns test's result. explain turns that result into the line's detail.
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
 * error. There is no value after a failure, so a view cannot show data that failed verification.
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
