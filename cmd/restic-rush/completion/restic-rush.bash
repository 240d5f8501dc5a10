# bash completion for restic-rush

_restic_rush() {
    # COMP_WORDS is cut at = and : too, so split the line afresh, at spaces that are not quoted.
    local line=${COMP_LINE:0:COMP_POINT} words=() suggestion
    local single="'[^']*'" double='"([^"\\]|\\.)*"' bare="[^[:space:]'\"\\\\]"
    local whole_word="^[[:space:]]*(($single|$double|$bare|\\\\.)+)[[:space:]]+"
    while [[ $line =~ $whole_word ]]; do
        words+=("${BASH_REMATCH[1]}")
        line=${line:${#BASH_REMATCH[0]}}
    done
    words+=("$line")
    COMPREPLY=()
    while IFS= read -r suggestion; do
        [[ $COMP_WORDBREAKS == *=* ]] && suggestion=${suggestion#*=}
        COMPREPLY+=("$suggestion")
    done < <("${1/#\~/$HOME}" __suggest "${words[@]:1}" 2>/dev/null)
}

complete -o default -F _restic_rush restic-rush
