/** Help and shell completion, made from the command line's table. */

/** An option. */
export interface Flag {
  readonly long: string;
  readonly short?: string;
  /** What its value is called, if it takes one. */
  readonly value?: string;
  /** Whether the value may be left out. */
  readonly optional: boolean;
  /** An option with none is left out of the help. */
  readonly help: string;
}

/** The help of the program or of one command. */
export interface Help {
  readonly usage: string;
  readonly summary: string;
  readonly sections: readonly { readonly title: string; readonly flags: readonly Flag[] }[];
  readonly commands?: readonly { readonly name: string; readonly summary: string }[];
}

/** Reads options written as `-s, --session=NAME`, `--all` or `--pid[=IDS]`, each with its help. */
export function flagsOf(table: Readonly<Record<string, string>> = {}): Flag[] {
  return Object.entries(table).map(([form, help]) => {
    const [, short, long, bracket, value] = /^(?:-(\w), )?--([\w-]+)(?:(\[)?=([^\]]+))?/.exec(form)!;
    return { long, short, value, optional: bracket !== undefined, help };
  });
}

/** The ways to write each option that has help. */
export function spellings(flags: readonly Flag[]): string[] {
  return flags.filter(({ help }) => help).flatMap(({ long, short }) => [`--${long}`, ...short ? [`-${short}`] : []]);
}

/** Rows with their columns lined up. */
export function columns(rows: readonly (readonly string[])[], indent = "  "): string[] {
  const widths: number[] = [];
  for (const row of rows) row.forEach((cell, at) => widths[at] = Math.max(widths[at] ?? 0, cell.length));
  return rows.map((row) => (indent + row.map((cell, at) => cell.padEnd(widths[at])).join("  ")).trimEnd());
}

/** Help as lines. */
export function helpText({ usage, summary, sections, commands }: Help): string[] {
  const row = ({ long, short, value, optional, help }: Flag): string[] => [
    `${short ? `-${short}, ` : "    "}--${long}${value === undefined ? "" : optional ? `[=${value}]` : `=${value}`}`,
    help,
  ];
  return [
    `Usage: ${usage}`,
    "",
    summary,
    ...commands ? ["", "Commands:", ...columns(commands.map(({ name, summary }) => [name, summary]))] : [],
    ...sections.flatMap(({ title, flags }) => ["", `${title}:`, ...columns(flags.map(row))]),
  ];
}

/** A completion script for "bash", "zsh" or "fish". It asks the program for commands, options and sessions. */
export function completionScript(shell: string): string[] {
  return (shell === "fish" ? FISH : shell === "zsh" ? `${ZSH_AS_BASH}\n${BASH}` : BASH).split("\n");
}

const ZSH_AS_BASH = `(( $+functions[compdef] )) || { autoload -U compinit && compinit -i; }
autoload -U +X bashcompinit && bashcompinit`;

// Candidates never pass through `compgen -W`, which would expand a session's name as shell code.
const BASH = `_ringtail() {
  local word=\${COMP_WORDS[COMP_CWORD]} before=\${COMP_WORDS[COMP_CWORD-1]} program=\${COMP_WORDS[0]}
  local command= at candidate candidates
  for ((at = 1; at < COMP_CWORD; at++)); do
    case \${COMP_WORDS[at]} in
      -g | --group | -m | --mi) [[ \${COMP_WORDS[at+1]} == = ]] && ((at++)); ((at++)) ;;
      -*) ;;
      *) command=\${COMP_WORDS[at]}; break ;;
    esac
  done
  case $command:$before:$word in
    *:*:-*) [[ $command == snapshot ]] && command="snapshot record"
      candidates=$("$program" $command --list-options 2>/dev/null) ;;
    :-m:* | *:--mi:*) candidates=$'xml\\njson' ;;
    :* | help:*) candidates=$("$program" --list-commands) ;;
    snapshot:snapshot:*) candidates=$'record\\nadd-output\\ndel-output\\nlist-output' ;;
    regenerate:regenerate:*) candidates=$'statedump\\nmetadata' ;;
    add-context:-t:* | add-context:--type:*) candidates=$("$program" add-context --list) ;;
    view:-t:* | view:--trace-path:* | save:-o:* | save:--output-path:*) ;;
    *:-s:* | *:--session:* | start:* | stop:* | destroy:* | list:* | set-session:* | clear:* | rotate:* | save:* | view:*)
      candidates=$("$program" completion --sessions 2>/dev/null) ;;
  esac
  COMPREPLY=()
  while IFS= read -r candidate; do
    [[ -n $candidate && $candidate == "$word"* ]] && COMPREPLY+=("$(printf %q "$candidate")")
  done <<< "$candidates"
  return 0
}
complete -o default -F _ringtail ringtail`;

const FISH = `complete -c ringtail -f -n __fish_use_subcommand -a '(ringtail --list-commands)'
complete -c ringtail -f -n 'string match -q -- "-*" (commandline -ct)' -a '(ringtail (commandline -opc)[2..] --list-options 2>/dev/null)'
complete -c ringtail -f -n '__fish_seen_subcommand_from snapshot' -a 'record add-output del-output list-output'
complete -c ringtail -f -n '__fish_seen_subcommand_from start stop destroy list set-session clear rotate save' -a '(ringtail completion --sessions)'
complete -c ringtail -x -s s -l session -a '(ringtail completion --sessions)'`;
