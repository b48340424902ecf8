package mount

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hamds/internal/mount/mounttest"
	"hamds/internal/rig"
	"hamds/internal/testbed"
)

// desktop builds a root directory like that of a machine whose users may mount, which
// this one's need not be. It lives in memory, and ends with its namespaces.
const desktop = `mount -t tmpfs -o mode=755 root "$1"
cd "$1"
mkdir dev proc home home/mnt home/data
for dir in usr etc bin sbin lib lib64; do
	if [ -L /$dir ]; then cp -P /$dir .; elif [ -d /$dir ]; then mkdir $dir; mount --bind -o ro /$dir $dir; fi
done
mount -t proc proc proc
mknod -m 666 dev/fuse c 10 229
mknod -m 666 dev/null c 1 3
cp -r "$2" "$3" home
cp "$4" home/mdsd.yaml
chown -R 65534:65534 home
exec chroot . setpriv --reuid 65534 --regid 65534 --clear-groups sh -euc "$5"`

const asUser = `cd /home
./hamonctl --config mdsd.yaml mount mnt --data-dir data &
until grep -q ' /home/mnt ' /proc/mounts; do kill -0 $!; sleep 0.02; done
echo text >mnt/f
stat -c '%u %s' mnt/f
cat mnt/f
grep hamds /proc/mounts
kill $!
wait $!
if grep -q ' /home/mnt ' /proc/mounts; then echo still mounted; exit 1; fi`

func TestUserMountsThroughFusermount(t *testing.T) {
	rig.NeedProgram(t, "fusermount3", "fuse3")
	c := start(t, testbed.Options{})
	config, err := os.ReadFile(c.Config.Path)
	rig.Must(t, err)
	moved := filepath.Join(c.Dir, "user.yaml")
	write(t, moved, strings.ReplaceAll(string(config), c.Dir, "/home"))
	p := c.Spawn("user", nil, nil, "unshare", "--mount", "--pid", "--kill-child", "sh", "-euc", desktop, "desktop",
		mounttest.Point(t), testbed.Program(t, "hamonctl"), c.Config.Credentials, moved, asUser)
	wantSuccess(t, p)
	wantText(t, p.Stdout(), "65534 5\ntext\n", "fuse.hamds", "nosuid,nodev", "user_id=65534", "default_permissions")
}
