//go:build unix

package location_test

import (
	"bytes"
	"crypto/sha1"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"
)

const fakeBucket = "my-bucket"

// fakeB2 is version 3 of B2's native API, as far as a restore uses it.
type fakeB2 struct {
	mu       sync.Mutex
	versions []b2Version // by name, and the newest of a name first
	ids      int
	logins   int
	expired  int  // tokens up to this one have expired
	noDelete bool // the key lacks the deleteFiles capability
}

type b2Version struct {
	ID     string `json:"fileId"`
	Name   string `json:"fileName"`
	Action string `json:"action"`
	Size   int    `json:"contentLength"`
	data   []byte
}

type b2Request struct {
	BucketName, Prefix, StartFileName, FileName, FileID string
	MaxFileCount                                        int
}

type object = map[string]any

func (f *fakeB2) locked(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
}

func (f *fakeB2) find(name string) (int, bool) {
	return slices.BinarySearchFunc(f.versions, name, func(v b2Version, name string) int { return strings.Compare(v.Name, name) })
}

func (f *fakeB2) add(name, action string, data []byte) b2Version {
	f.ids++
	at, _ := f.find(name)
	f.versions = slices.Insert(f.versions, at, b2Version{fmt.Sprint(f.ids), name, action, len(data), data})
	return f.versions[at]
}

func (f *fakeB2) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var status int
	var reply any
	body, _ := io.ReadAll(r.Body)
	f.locked(func() { status, reply = f.answer(r, body) })
	if data, ok := reply.([]byte); ok {
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
		return
	}
	if status != http.StatusOK {
		reply = object{"status": status, "code": reply, "message": reply}
	}
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(reply)
}

func (f *fakeB2) answer(r *http.Request, body []byte) (int, any) {
	call := strings.TrimPrefix(r.URL.Path, "/b2api/v3/")
	if call == "b2_authorize_account" {
		if id, key, _ := r.BasicAuth(); id != "id" || key != "s3cret-key" {
			return http.StatusUnauthorized, "unauthorized"
		}
		f.logins++
		api := object{"apiUrl": "http://" + r.Host, "downloadUrl": "http://" + r.Host}
		return http.StatusOK, object{"accountId": "account", "authorizationToken": fmt.Sprint(f.logins), "apiInfo": object{"storageApi": api}}
	}
	var token int
	if _, err := fmt.Sscan(r.Header.Get("Authorization"), &token); err != nil {
		return http.StatusUnauthorized, "bad_auth_token"
	} else if token <= f.expired {
		return http.StatusUnauthorized, "expired_auth_token"
	}
	if escaped, ok := strings.CutPrefix(r.URL.EscapedPath(), "/file/"+fakeBucket+"/"); ok {
		name, _ := url.QueryUnescape(escaped)
		if at, found := f.find(name); found && f.versions[at].Action == "upload" {
			return http.StatusOK, f.versions[at].data
		}
		return http.StatusNotFound, "not_found"
	}
	if call == "/upload" {
		name, err := url.QueryUnescape(r.Header.Get("X-Bz-File-Name"))
		if err != nil || r.Header.Get("X-Bz-Content-Sha1") != fmt.Sprintf("%x", sha1.Sum(body)) {
			return http.StatusBadRequest, "bad_request"
		}
		return http.StatusOK, f.add(name, "upload", body)
	}
	var request b2Request
	if err := json.Unmarshal(body, &request); err != nil {
		return http.StatusBadRequest, "bad_request"
	}
	return f.call(r, call, request)
}

func (f *fakeB2) call(r *http.Request, call string, request b2Request) (int, any) {
	switch call {
	case "b2_list_buckets":
		if request.BucketName != fakeBucket {
			return http.StatusOK, object{"buckets": []object{}}
		}
		return http.StatusOK, object{"buckets": []object{{"bucketId": "1", "bucketName": fakeBucket}}}
	case "b2_get_upload_url":
		return http.StatusOK, object{"uploadUrl": "http://" + r.Host + "/upload", "authorizationToken": r.Header.Get("Authorization")}
	case "b2_list_file_names", "b2_list_file_versions":
		return http.StatusOK, f.list(call, request)
	case "b2_hide_file":
		return http.StatusOK, f.add(request.FileName, "hide", nil)
	case "b2_delete_file_version":
		if f.noDelete {
			return http.StatusUnauthorized, "unauthorized"
		}
		f.versions = slices.DeleteFunc(f.versions, func(v b2Version) bool { return v.ID == request.FileID && v.Name == request.FileName })
		return http.StatusOK, object{}
	}
	return http.StatusBadRequest, "bad_request"
}

func (f *fakeB2) list(call string, request b2Request) object {
	files := []b2Version{}
	for i, v := range f.versions {
		current := v.Action == "upload" && (i == 0 || f.versions[i-1].Name != v.Name)
		if v.Name < request.StartFileName || !strings.HasPrefix(v.Name, request.Prefix) || call == "b2_list_file_names" && !current {
			continue
		}
		if len(files) == request.MaxFileCount {
			return object{"files": files, "nextFileName": v.Name}
		}
		files = append(files, v)
	}
	return object{"files": files, "nextFileName": nil}
}
