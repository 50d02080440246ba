//go:build unix

package main_test

import (
	"os/exec"
	"regexp"
	"strings"
	"syscall"

	"github.com/wardpolicy/ward/internal/testing/pgtest"
	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// follow runs a block of the operator's page.
func (sh *shell) follow(words string) {
	sh.Helper()
	for _, line := range sh.documented("operations.md", words) {
		sh.run(line, 0, "")
	}
}

// lend makes the grant that allows secondOpinion, and returns its id.
func (sh *shell) lend(data string) string {
	made := sh.run("ward grant create --json --data "+data+" --from ada@birmingham --to-organisation valencia --resource case/c7 --operation read --for 1h --justification opinion", 0, "")
	return regexp.MustCompile(`[0-9a-f-]{36}`).FindString(made)
}

// wantAfterRestart asks a new server, with the identity that was issued before the backup.
func (sh *shell) wantAfterRestart(flags, reason string) {
	sh.Helper()
	p := sh.start(serveBirmingham + flags)
	defer p.stop(syscall.SIGTERM)
	sh.want(sh.agent(p.bound("address")), reason)
}

func testBackupAndRestore(sh *shell) {
	sh.run(issueRecords, 0, "")
	p := sh.start(serveBirmingham)
	client := sh.agent(p.bound("address"))
	grant := sh.lend("data")
	l := sh.load(client)
	sh.run("ward identity revoke agent/stolen --data data", 0, "")
	sh.run("sh -c 'echo a long pass phrase | ward user passwd ada@birmingham --data data'", 0, "")
	before, _ := client.Check(sh.ctx, secondOpinion)
	sh.follow("backup.sh")
	l.awaitMore(sh)
	sh.run("ward grant revoke --data data "+grant, 0, "")
	p.stop(syscall.SIGTERM)
	l.workers.Wait()
	sh.run("deploy/backup.sh data backup", 2, "exists already")
	sh.run("deploy/backup.sh records other", 2, "holds no audit log")

	sh.follow("data.old\n")
	sh.run("cmp data/passwords data.old/passwords", 0, "")
	// What the page warns of, how to find the grant, and how to end them all.
	sh.wantAfterRestart("", "delegated")
	sh.run(sh.documented("operations.md", "grant_revoked")[0], 0, grant)
	p = sh.start(serveBirmingham)
	p.bound("address")
	sh.run("ward identity list --data data", 0, "REVOKED")
	sh.run(`sh -c "`+sh.documented("operations.md", "xargs")[0]+`"`, 0, grant)
	p.stop(syscall.SIGTERM)
	sh.wantAfterRestart("", "no_rule")
	sh.run("ward audit list --data data --json --id "+before.ID, 0, `"delegated"`)
	sh.run("ward audit verify --data data", 0, "")
	sh.run("ward audit verify --data data --checkpoint data.old/audit/checkpoint", 1, "")
	sh.overtakeABackup()
}

// overtakeABackup archives the log just as backup.sh comes to its first segment.
func (sh *shell) overtakeABackup() {
	sh.run("mkdir slow", 0, "")
	sh.save("slow/cp", `#!/bin/sh
case $2 in *.jsonl) [ -e archive ] || ward audit archive --data data --before 0s --to archive ;; esac
exec `+testkit.Must(exec.LookPath("cp"))+` "$@"
`)
	sh.run("chmod +x slow/cp", 0, "")
	sh.run(`sh -c 'PATH=$PWD/slow:$PATH deploy/backup.sh data overtaken'`, 1, "archived meanwhile")
	sh.run(`sh -c '! ls -d overtaken*'`, 0, "")
	sh.run("deploy/backup.sh data again", 0, "")
	sh.run("ward audit verify --data again --archive archive", 0, "ok: ")
}

func testReplicasAndTheirBackup(sh *shell) {
	sh.env = []string{"WARD_DATABASE=" + pgtest.Database(sh)}
	var replicas []*process
	for _, line := range sh.documented("operations.md", "--data two")[1:] {
		if line = strings.ReplaceAll(line, " one", " data"); strings.HasPrefix(line, "ward serve") {
			replicas = append(replicas, sh.start(line+" --listen 127.0.0.1:0"))
		} else {
			sh.run("sh -c '"+line+"'", 0, "")
		}
	}
	one, two := sh.agent(replicas[0].bound("address")), sh.agent(replicas[1].bound("address"))
	grant := sh.lend("two")
	sh.want(one, "delegated")
	sh.want(two, "delegated")
	if _, err := exec.LookPath("pg_dump"); err != nil {
		sh.Skip("the rest needs pg_dump")
	}
	sh.follow("pg_dump")
	sh.run("ward grant revoke --data two "+grant, 0, "")
	for _, replica := range replicas {
		replica.stop(syscall.SIGTERM)
	}

	sh.env = []string{"WARD_DATABASE=" + pgtest.Database(sh)}
	sh.follow("pg_restore")
	sh.run(serveBirmingham+" --data two", 2, "database-checkpoint")
	sh.wantAfterRestart("", "no_rule")
	sh.run("ward audit verify", 0, "")
}
