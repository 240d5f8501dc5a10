# bash completion for restic-rush

_restic_rush() {
    # COMP_WORDS is cut at = and : too, so split the line afresh.
    local line=${COMP_LINE:0:COMP_POINT} words suggestion
    read -ra words <<<"$line"
    [[ $line == *[[:space:]] ]] && words+=("")
    COMPREPLY=()
    while IFS= read -r suggestion; do
        [[ $COMP_WORDBREAKS == *=* ]] && suggestion=${suggestion#*=}
        COMPREPLY+=("$suggestion")
    done < <("${1/#\~/$HOME}" __suggest "${words[@]:1}" 2>/dev/null)
}

complete -o default -F _restic_rush restic-rush
