//go:build !unix

package scratch

import (
	"errors"
	"os"
)

func mapExtent(*os.File, int64, int) ([]byte, error) { return nil, errors.ErrUnsupported }

func unmap([]byte) {}
