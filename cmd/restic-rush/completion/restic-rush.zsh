#compdef restic-rush

_restic-rush() {
    local -a suggestions
    suggestions=(${(f)"$(${~words[1]} __suggest "${(@)words[2,CURRENT]}" 2>/dev/null)"})
    if (( $#suggestions )); then
        compadd -- $suggestions
    else
        compset -P '--*='
        _files
    fi
}

if [[ $funcstack[1] == _restic-rush ]]; then
    _restic-rush "$@"
else
    compdef _restic-rush restic-rush
fi
