// Ships Ringtail out of the checkout as users would, and runs the main job on what arrives.
import { assert, assertEquals } from "@std/assert";
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { which } from "./peers.ts";
import { EXECUTABLES, ROOT } from "./sandbox.ts";

/**
 * The oldest line of Node.js that Ringtail supports, as the npm package of its executable. It is no devDependency:
 * that package suits one platform alone, and the portable one, `node`, has an install script that fails under Deno.
 */
const NODE = `node-${process.platform === "darwin" && process.arch === "arm64" ? "bin-" : ""}` +
  `${process.platform}-${process.arch}@22.23.3`;

/** Options of a `sandboxTest` that installs packages. Its result does not depend on the suite's runtime. */
export const once = (only) => ({ only, timeout: 300_000 });

export const manifest = (name) => JSON.parse(readFileSync(join(ROOT, name), "utf8"));

/** Runs a command, which must succeed, and gives its standard output. */
export async function succeed(box, command, options) {
  const { code, stdout, stderr } = await box.spawn(command, options).finish();
  assertEquals(code, 0, `${command.join(" ")}:\n${stdout}${stderr}`);
  return stdout;
}

let node;

/** Options for `spawn` whose PATH has one runtime, and no other. */
export async function onlyWith(box, runtime) {
  const bin = box.path(`only-${runtime}`);
  if (!existsSync(bin)) {
    if (runtime === "node") node ??= (await succeed(box, ["npx", "-y", NODE, "-p", "process.execPath"])).trim();
    const executable = runtime === "node" ? node : EXECUTABLES[runtime];
    mkdirSync(bin);
    for (const [name, path] of [[runtime, executable], ...["git", "realpath", "sh"].map((name) => [name, name])]) {
      symlinkSync(path.includes("/") ? path : which(path), join(bin, name));
    }
  }
  // npm tells its children where Node.js is, and Bun then no longer stands in for it.
  const unset = { NODE: undefined, npm_node_execpath: undefined };
  return {
    env: { ...unset, PATH: bin, DENO_DIR: box.path("deno-cache"), BUN_INSTALL_CACHE_DIR: box.path("bun-cache") },
  };
}

/** Copies what a commit of the working tree would hold, and gives the directory. */
async function copyCheckout(box) {
  const files = await succeed(box, ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    cwd: ROOT,
  });
  for (const file of files.split("\0").filter((file) => file && existsSync(join(ROOT, file)))) {
    mkdirSync(dirname(box.path("checkout", file)), { recursive: true });
    cpSync(join(ROOT, file), box.path("checkout", file));
  }
  return box.path("checkout");
}

/** The URL of a new repository with the working tree's files. */
export async function gitUrl(box) {
  const cwd = await copyCheckout(box);
  const env = { GIT_CONFIG_GLOBAL: "/dev/null" };
  const author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"];
  for (const args of [["init", "-q"], ["add", "-A"], [...author, "commit", "-qm", "test"]]) {
    await succeed(box, ["git", ...args], { cwd, env });
  }
  return `git+file://${cwd}`;
}

let packed;

/** The path of a tarball from `npm pack`, which runs once for all tests. */
export async function tarball(box) {
  if (!packed) {
    const cwd = await copyCheckout(box);
    symlinkSync(join(ROOT, "node_modules"), join(cwd, "node_modules"));
    packed = readFileSync(join(cwd, (await succeed(box, ["npm", "pack", "--silent"], { cwd })).trim()));
  }
  writeFileSync(box.path("ringtail.tgz"), packed);
  return box.path("ringtail.tgz");
}

/** Makes a project with the main job in it, as main.js and worker.js, and gives its directory. */
export function project(box, specifier = "ringtail") {
  const directory = box.path("project");
  const declare = `import { createSession, readTrace, t, tracepoint } from ${JSON.stringify(specifier)};
    const step = tracepoint("app:step", { from: t.string });`;
  mkdirSync(directory);
  writeFileSync(join(directory, "package.json"), `{ "private": true, "type": "module" }`);
  writeFileSync(join(directory, "worker.js"), `${declare} step({ from: "worker" });`);
  writeFileSync(
    join(directory, "main.js"),
    `import { Worker } from "node:worker_threads";
    ${declare}
    async function main() {
      const session = await createSession();
      await session.enableEvent("app:*");
      await session.start();
      step({ from: "main" });
      await new Promise((resolve, reject) => new Worker("./worker.js").on("exit", resolve).on("error", reject));
      await session.stop();
      const steps = [...readTrace(session.output)].filter(({ name }) => name === "app:step");
      console.log(steps.map(({ fields }) => fields.from).join());
      await session.destroy();
    }
    main();`,
  );
  return directory;
}

/** The command that runs a module on a runtime of `onlyWith`. */
export function running(runtime, file) {
  return runtime === "deno" ? ["deno", "run", "--quiet", "-A", file] : [runtime, file];
}

let traces = 0;

/** Runs the main job by itself, and then under `record` and `view` of the command `ringtail`. */
export async function assertMainJob(box, job, ringtail, options) {
  const { code, stdout, stderr } = await box.spawn(job, options).finish();
  assertEquals({ job, code, stdout, stderr }, { job, code: 0, stdout: "main,worker\n", stderr: "" });
  const trace = box.path(`trace${traces++}`);
  await succeed(box, [...ringtail, "record", "--output", trace, "--", ...job], options);
  const text = await succeed(box, [...ringtail, "view", "--trace-path", trace], options);
  assert(/app:step: .*from = "main"[^]*app:step: .*from = "worker"/.test(text), text);
}
