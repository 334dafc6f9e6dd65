// Each script hands the command line to `waybill completion suggest`, so it never goes out of date. The first line of the
// answer is "files" or "words". For bash each further line is what to append, and for the others a word, a tab and its meaning.

export const SCRIPTS = {
  bash: `_waybill() {
  local kind rest
  COMPREPLY=()
  {
    read -r kind
    while IFS= read -r rest; do COMPREPLY+=("$2$rest"); done
  } < <(waybill completion suggest --append -- "\${COMP_LINE:0:COMP_POINT}" 2>/dev/null </dev/null)
  if [[ $kind == files ]]; then compopt -o default; fi
}
complete -F _waybill waybill
`,

  zsh: `#compdef waybill
_waybill() {
  local -a lines
  lines=("\${(@f)$(waybill completion suggest -- "\${(j: :)words[1,CURRENT]}" 2>/dev/null </dev/null)}")
  if [[ $lines[1] == files ]]; then
    compset -P '--[^=]#='
    _files
  else
    shift lines
    lines=("\${(@)lines//\\\\/\\\\\\\\}")
    lines=("\${(@)lines//:/\\\\:}")
    lines=("\${(@)lines/$'\\t'/:}")
    _describe waybill lines
  fi
}
if [[ $funcstack[1] == _waybill ]]; then _waybill "$@"; else compdef _waybill waybill; fi
`,

  fish: `function __waybill_suggest
    set -l lines (waybill completion suggest -- (commandline --current-process --cut-at-cursor | string collect) 2>/dev/null </dev/null)
    if test "$lines[1]" = files
        __fish_complete_path (commandline --current-token)
    else
        string join \\n -- $lines[2..]
    end
end
complete --command waybill --no-files --arguments '(__waybill_suggest)'
`,
};
