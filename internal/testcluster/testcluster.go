//go:build cluster

// Package testcluster runs a real MariaDB and a real S3 server on loopback for a test.
// Both must be on the PATH, as make test-cluster has them.
package testcluster

import (
	"context"
	"crypto/rand"
	"database/sql"
	"fmt"
	mathrand "math/rand/v2"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	_ "github.com/go-sql-driver/mysql" // the driver

	"github.com/fednode/fednode/internal/testwait"
)

// A Server is a process that keeps its port and its files when it is started again.
type Server struct {
	Address, Dir string

	t       testing.TB
	command []string
	isUp    func() error
	process *exec.Cmd
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newServer picks a port below the ephemeral range, because a client's socket
// could take an ephemeral port while the server is down.
func newServer(t testing.TB) *Server {
	s := &Server{Dir: t.TempDir(), t: t}
	for tries := 1; ; tries++ {
		s.Address = fmt.Sprint("127.0.0.1:", 10_000+mathrand.IntN(20_000))
		if err := reserve(t, s.Address); err == nil || tries == 100 {
			check(t, err)
			t.Cleanup(s.Kill)
			return s
		}
	}
}

// reserve binds the UDP port of the same number until the test ends. That keeps
// other tests, in any process, from taking the TCP port before the server
// starts or while it is down.
func reserve(t testing.TB, address string) error {
	claim, err := new(net.ListenConfig).ListenPacket(t.Context(), "udp", address)
	if err != nil {
		return err
	}
	t.Cleanup(func() { claim.Close() })
	ln, err := new(net.ListenConfig).Listen(t.Context(), "tcp", address)
	if err != nil {
		return err
	}
	return ln.Close()
}

// Start returns once the server answers.
func (s *Server) Start() {
	s.t.Helper()
	output, err := os.CreateTemp(s.t.TempDir(), "")
	check(s.t, err)
	defer output.Close()
	// The server outlives the test's context, so that its clients can close
	// first.
	s.process = exec.CommandContext(context.Background(), s.command[0], s.command[1:]...)
	s.process.Stdout, s.process.Stderr, s.process.SysProcAttr = output, output, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(s.t, s.process.Start())
	if !testwait.Poll(func() bool { return s.isUp() == nil }) {
		said, _ := os.ReadFile(output.Name())
		s.t.Fatalf("%s did not start: %v\n%s", s.command[0], s.isUp(), said)
	}
}

// Kill ends the server as a crash would.
func (s *Server) Kill() {
	if s.process != nil && s.process.Process != nil {
		_, _ = s.process.Process.Kill(), s.process.Wait()
	}
}

// A Database is a MariaDB server.
type Database struct{ *Server }

// StartDatabase runs a MariaDB server until the test ends. options are added to
// its command line.
func StartDatabase(t testing.TB, options ...string) Database {
	t.Helper()
	d := Database{newServer(t)}
	me, err := user.Current()
	check(t, err)
	// Creating the default, larger redo log would take most of the startup time.
	common := []string{
		"--no-defaults", "--datadir=" + d.Dir, "--tmpdir=" + t.TempDir(), "--user=" + me.Username,
		"--innodb-log-file-size=32M", "--skip-name-resolve",
	}
	install := exec.CommandContext(t.Context(), "mariadb-install-db",
		append(common, "--auth-root-authentication-method=normal", "--skip-test-db")...)
	if output, err := install.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	host, port, _ := net.SplitHostPort(d.Address)
	d.command = slices.Concat([]string{"mariadbd"}, common, options, []string{"--bind-address=" + host, "--port=" + port, "--socket=socket"})
	d.isUp = func() error { return run(t.Context(), d.root(), "DO 1") }
	d.Start()
	return d
}

func (d Database) root() string { return "root@tcp(" + d.Address + ")/" }

// New makes an empty database and a user with just the rights that a node needs, and
// returns the DSN.
func (d Database) New() string {
	name, password := "n"+strings.ToLower(rand.Text()[:12]), rand.Text()
	d.Exec(d.root(), "CREATE DATABASE "+name,
		fmt.Sprintf("GRANT CREATE, ALTER, INDEX, SELECT, INSERT, UPDATE, DELETE ON %s.* TO %[1]s IDENTIFIED BY '%s'", name, password))
	return fmt.Sprintf("%s:%s@tcp(%s)/%[1]s", name, password, d.Address)
}

// Exec runs statements as the server's administrator, in the database that dsn names.
func (d Database) Exec(dsn string, statements ...string) {
	d.t.Helper()
	check(d.t, run(d.t.Context(), d.root()+dsn[strings.LastIndex(dsn, "/")+1:], statements...))
}

func run(ctx context.Context, dsn string, statements ...string) error {
	db, err := sql.Open("mysql", dsn)
	if err != nil {
		return err
	}
	defer db.Close()
	for i := 0; i < len(statements) && err == nil; i++ {
		_, err = db.ExecContext(ctx, statements[i])
	}
	return err
}

// An S3 is a versitygw server, which has each bucket as a folder in its Dir.
type S3 struct{ *Server }

const accessKey, secretKey = "test", "not-a-secret"

// StartS3 runs an S3 server until the test ends.
func StartS3(t testing.TB) S3 {
	t.Helper()
	s := S3{newServer(t)}
	s.command = []string{
		"versitygw", "--port", s.Address, "--access", accessKey, "--secret", secretKey, "--keep-alive", "--quiet", "posix", s.Dir,
	}
	s.isUp = func() error {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", s.Address)
		if err != nil {
			return err
		}
		return conn.Close()
	}
	s.Start()
	return s
}

// New makes an empty bucket, and returns the URL and the folder of a prefix in it.
func (s S3) New() (url, dir string) {
	name := strings.ToLower(rand.Text())
	check(s.t, os.Mkdir(filepath.Join(s.Dir, name), 0o755))
	return "http://" + s.Address + "/" + name + "/log", filepath.Join(s.Dir, name, "log")
}

// init makes the AWS SDK, in this process and its children, use the test
// credentials and look for no others.
func init() {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "AWS_") {
			os.Unsetenv(name)
		}
	}
	for name, value := range map[string]string{
		"AWS_ACCESS_KEY_ID": accessKey, "AWS_SECRET_ACCESS_KEY": secretKey, "AWS_EC2_METADATA_DISABLED": "true",
		"AWS_CONFIG_FILE": os.DevNull, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull,
	} {
		os.Setenv(name, value)
	}
}
