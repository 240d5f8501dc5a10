package job

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/json"
	"fmt"

	"github.com/restic-rush/restic-rush/repoadapter"
)

const digestPrefix = "digest:"

// Digest stands for texts in a way that tells nothing to whoever lacks the repository's key.
func Digest(repo *repoadapter.Repository, texts ...string) string {
	sum := repo.Blind(sha256.Sum256(fmt.Appendf(nil, "restic-rush job %q", texts)))
	return fmt.Sprintf("%s%x", digestPrefix, sum[:16])
}

// keyLabel is no hash of anything known, so no cache holds its blinded form.
const keyLabel = "restic-rush job handover, key 1."

func handoverCipher(repo *repoadapter.Repository) (cipher.AEAD, error) {
	key := repo.Blind(repoadapter.ID([]byte(keyLabel)))
	block, err := aes.NewCipher(key[:])
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// Pack encrypts what a shard hands over to the one that finishes the job, since it may hold names.
func Pack[T any](repo *repoadapter.Repository, handover T) ([]byte, error) {
	plain, err := json.Marshal(handover)
	if err != nil {
		return nil, err
	}
	aead, err := handoverCipher(repo)
	if err != nil {
		return nil, err
	}
	return aead.Seal(nil, nil, plain, nil), nil
}

// Unpack returns what each shard has handed over.
func Unpack[T any](repo *repoadapter.Repository, outcomes []Outcome) ([]T, error) {
	aead, err := handoverCipher(repo)
	if err != nil {
		return nil, err
	}
	handovers := make([]T, len(outcomes))
	for i, outcome := range outcomes {
		plain, err := aead.Open(nil, nil, outcome.Handover, nil)
		if err == nil {
			err = json.Unmarshal(plain, &handovers[i])
		}
		if err != nil {
			return nil, fmt.Errorf("%s in the job directory is damaged: %w; run shard %d again", recordFile(i+1), err, i+1)
		}
	}
	return handovers, nil
}
