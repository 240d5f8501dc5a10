# fish completion for restic-rush

function __restic_rush_suggest
    set -l words (commandline -opc)
    set -l typed (commandline -ct)
    set -l suggestions (restic-rush __suggest $words[2..-1] "$typed" 2>/dev/null)
    set -q suggestions[1]; and printf '%s\n' $suggestions
end

complete -c restic-rush -n '__restic_rush_suggest >/dev/null' -f -a '(__restic_rush_suggest)'
