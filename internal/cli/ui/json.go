package ui

import (
	"encoding/json"
	"fmt"
	"strings"
	"unicode"
)

type statusMessage struct {
	Type        string  `json:"message_type"`
	PercentDone float64 `json:"percent_done"`
	totals
}

type summaryMessage struct {
	Type string `json:"message_type"`
	totals
	*shardResult
}

type shardResult struct {
	Shard       string `json:"shard"`
	JobComplete bool   `json:"job_complete"`
}

type itemMessage struct {
	Type   string `json:"message_type"`
	Action string `json:"action"`
	Item   string `json:"item"`
	Size   uint64 `json:"size"`
}

type errorText struct {
	Message string `json:"message"`
}

type errorMessage struct {
	Type   string    `json:"message_type"`
	Error  errorText `json:"error"`
	During string    `json:"during"`
	Item   string    `json:"item"`
}

type warningMessage struct {
	Type    string `json:"message_type"`
	Message string `json:"message"`
}

type exitMessage struct {
	Type    string `json:"message_type"`
	Code    int    `json:"code"`
	Message string `json:"message"`
}

func encode[M statusMessage | summaryMessage | itemMessage | errorMessage | warningMessage | exitMessage](message M) string {
	data, _ := json.Marshal(message) // strings and finite numbers cannot fail
	line := string(data)
	if !strings.ContainsFunc(line, unicode.IsControl) {
		return line
	}
	// JSON allows DEL and the C1 controls as they are, but a terminal obeys them.
	var b strings.Builder
	for _, r := range line {
		if unicode.IsControl(r) {
			fmt.Fprintf(&b, `\u%04x`, r)
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}
