package repoadapter

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/internal/kernel/polyaes"
	"github.com/restic-rush/restic-rush/internal/kernel/scrypt"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

const passwordAttempts = 3

type keyFile struct {
	KDF  string `json:"kdf"`
	N    int64  `json:"N"`
	R    int64  `json:"r"`
	P    int64  `json:"p"`
	Salt []byte `json:"salt"`
	Data []byte `json:"data"`
}

type masterKey struct {
	Encrypt []byte `json:"encrypt"`
	MAC     struct {
		K []byte `json:"k"`
		R []byte `json:"r"`
	} `json:"mac"`
}

func (m *masterKey) key() *polyaes.Key {
	return polyaes.NewKey([32]byte(m.Encrypt), [16]byte(m.MAC.K), [16]byte(m.MAC.R))
}

func parseKeyFile(data []byte) (*keyFile, error) {
	var k keyFile
	if err := json.Unmarshal(data, &k); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	switch {
	case k.KDF != "scrypt":
		return nil, damaged(fmt.Sprintf("unknown key derivation %q", k.KDF))
	case k.N < 2 || k.N&(k.N-1) != 0 || k.R < 1 || k.P < 1:
		return nil, damaged("invalid scrypt parameters")
	case k.R > maxScryptBlocks/k.P || k.N > maxScryptMemory/128/k.R || k.N*k.R > maxScryptWork/k.P:
		return nil, damaged(fmt.Sprintf("scrypt parameters N=%d r=%d p=%d are past the limit; add a key with `restic key add`", k.N, k.R, k.P))
	}
	return &k, nil
}

// open returns nil and no error if the password is not this key's.
func (k *keyFile) open(password string, memory int64) (*masterKey, error) {
	user, err := scrypt.Key([]byte(password), k.Salt, int(k.N), int(k.R), int(k.P), 64, memory)
	if err != nil {
		return nil, err
	}
	plain, ok := polyaes.NewKey([32]byte(user), [16]byte(user[32:]), [16]byte(user[48:])).Open(make([]byte, len(k.Data)), k.Data)
	if !ok {
		return nil, nil
	}
	var master masterKey
	// The decoder's own error could quote the key.
	if json.Unmarshal(plain, &master) != nil || len(master.Encrypt) != 32 || len(master.MAC.K) != 16 || len(master.MAC.R) != 16 {
		return nil, errors.New("a key file opens but holds no valid master key; try another password")
	}
	return &master, nil
}

// loadKeys returns the usable key files in the order to try them, and what is wrong with the others.
func (r *Repository) loadKeys(ctx context.Context, hint string) (keys []*keyFile, unusable, err error) {
	entries, err := r.list(ctx, backend.Key)
	if err != nil {
		return nil, nil, err
	}
	if i := slices.IndexFunc(entries, func(e backend.Entry) bool { return strings.HasPrefix(e.Name, hint) }); i > 0 {
		entries[0], entries[i] = entries[i], entries[0]
	}
	keys, problems := make([]*keyFile, len(entries)), make([]error, len(entries))
	err = forEach(ctx, entries, func(ctx context.Context, i int, entry backend.Entry) error {
		data, err := r.load(ctx, backend.Key, entry)
		if err == nil {
			keys[i], err = parseKeyFile(data)
		}
		if IsDamage(err) {
			problems[i] = fmt.Errorf("key %.8s: %w", entry.Name, err)
			return nil
		}
		return err
	})
	return slices.DeleteFunc(keys, func(k *keyFile) bool { return k == nil }), errors.Join(problems...), err
}

func (r *Repository) unlock(ctx context.Context, o Options) (*masterKey, error) {
	keys, unusable, err := r.loadKeys(ctx, o.KeyHint)
	if err != nil {
		return nil, err
	}
	if len(keys) == 0 && unusable != nil {
		return nil, fmt.Errorf("no usable key file: %w", unusable)
	}
	for attempt := range passwordAttempts {
		password, err := o.Password(attempt)
		if errors.Is(err, ErrWrongPassword) {
			break
		} else if err != nil {
			return nil, err
		}
		r.early.list(backend.Lock)
		for _, key := range keys {
			if master, err := openUnlessCancelled(ctx, key, password, o.KeyMemory); master != nil || err != nil {
				return master, err
			}
		}
	}
	if unusable != nil {
		return nil, fmt.Errorf("%w; not tried: %w", ErrWrongPassword, unusable)
	}
	return nil, ErrWrongPassword
}

// openUnlessCancelled lets an interrupt end a derivation that takes long.
func openUnlessCancelled(ctx context.Context, key *keyFile, password string, memory int64) (*masterKey, error) {
	var master *masterKey
	done := make(chan error, 1)
	go func() {
		var err error
		master, err = key.open(password, memory)
		done <- err
	}()
	select {
	case err := <-done:
		return master, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
