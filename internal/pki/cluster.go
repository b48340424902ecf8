// Package pki makes and loads a cluster's credentials: a private CA, an
// identity for each node, one for operators and one for clients, and the
// heartbeat and backup keys. A connection made with its TLS configs has proved, both ways,
// a cluster, a role and a name. Neither addresses nor clocks enter into that.
//
// The directory holds:
//
//	cluster.json                    the cluster's name and id
//	ca.crt, ca.key                  the CA; its key is needed only to add a node
//	nodes/NAME.crt, nodes/NAME.key
//	operator.crt, operator.key
//	client.crt, client.key
//	heartbeat.key
//	backup.key                      an age identity
package pki

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"path/filepath"
)

const (
	clusterFile   = "cluster.json"
	heartbeatFile = "heartbeat.key"
	caStem        = "ca"
	nodesDir      = "nodes"

	formatVersion    = 1
	heartbeatKeySize = 32
)

// Cluster tells one cluster from all others, even those of the same name.
type Cluster struct {
	Name string
	ID   [16]byte
}

type clusterRecord struct {
	Version int    `json:"version"`
	Cluster string `json:"cluster"`
	ID      string `json:"id"`
}

func (c Cluster) hexID() string { return hex.EncodeToString(c.ID[:]) }

func (c Cluster) encode() ([]byte, error) {
	text, err := json.MarshalIndent(clusterRecord{formatVersion, c.Name, c.hexID()}, "", "  ")
	return append(text, '\n'), err
}

// LoadCluster returns the cluster that the credentials in dir belong to.
func LoadCluster(dir string) (Cluster, error) {
	path := filepath.Join(dir, clusterFile)
	text, err := readFile(path)
	if err != nil {
		return Cluster{}, err
	}
	// A field of another type does not stop the decoder, so the version can be
	// judged first: a newer format may have changed the rest.
	var record clusterRecord
	err = json.Unmarshal(text, &record)
	if record.Version > formatVersion {
		return Cluster{}, fmt.Errorf("%s has format version %d, and this program reads only %d; upgrade it", path, record.Version, formatVersion)
	}
	if err != nil {
		return Cluster{}, damaged(path, err.Error())
	}
	cluster := Cluster{Name: record.Cluster}
	id, err := hex.DecodeString(record.ID)
	if err != nil || len(id) != len(cluster.ID) || record.Version != formatVersion || checkName(cluster.Name) != nil {
		return Cluster{}, damaged(path, "it lacks a valid version, cluster or id")
	}
	copy(cluster.ID[:], id)
	return cluster, nil
}

// HeartbeatKey returns the secret with which nodes authenticate their beats.
func HeartbeatKey(dir string) ([]byte, error) {
	path := filepath.Join(dir, heartbeatFile)
	key, err := readPEM(path, pemHeartbeatKey)
	if err != nil {
		return nil, err
	}
	if len(key) != heartbeatKeySize {
		return nil, damaged(path, fmt.Sprintf("the key has %d bytes, not %d", len(key), heartbeatKeySize))
	}
	return key, nil
}
