#!/bin/sh
# Starts a Slurm cluster of one node in the current directory, submits an array of three tasks, kills the
# second in the middle of its work, and waits for the end. Run it in new network, PID and UTS namespaces.
#
#   slurm.sh RESTIC_RUSH SBATCH_SCRIPT ARGUMENTS...
set -eu
program=$1
shift
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # Slurm's resolver wants an address besides 127.0.0.1.

mkdir state spool bin
export SLURM_CONF="$PWD/slurm.conf" PATH="$PWD/bin:$PATH:/usr/sbin"
cat >slurm.conf <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/pgid
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SelectType=select/cons_tres
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=6 RealMemory=8000
PartitionName=all Nodes=localhost Default=YES State=UP
END

# The first attempt of the second task crawls, so that it can be caught.
cat >bin/restic-rush <<END
#!/bin/sh
[ "\${SLURM_ARRAY_TASK_ID:-}" = 2 ] && [ "\${SLURM_RESTART_COUNT:-0}" = 0 ] || exec "$program" "\$@"
echo \$\$ >"$PWD/victim"
exec "$program" "\$@" --limit-download 16
END
chmod +x bin/restic-rush

await() {
	deadline=$(($(date +%s) + 120))
	until eval "$1" 2>/dev/null; do
		if [ "$(date +%s)" -gt "$deadline" ]; then
			echo "waited in vain for: $1"
			squeue
			tail -n 30 ./*.log ./*.out
			exit 1
		fi
		sleep 0.1
	done
}

slurmctld -D >slurmctld.log 2>&1 &
await 'grep -q "Running as primary" slurmctld.log'
slurmd -D -N localhost >slurmd.log 2>&1 &
await 'sinfo -h -o %t | grep -qx idle'

array=$(sbatch --parsable --array=1-3 "$@")
await 'restic-rush job "restic-rush-job-$array" | grep -q "^2 *running"'
kill -KILL "$(cat victim)"
await 'squeue -h -j "${array}_2" -o %T | grep -qx PENDING'
# Slurm would hold it back for two minutes. It must not start in the second in which its last attempt ended.
scontrol update "JobId=${array}_2" StartTime=now+3
await 'tasks=$(squeue -h) && [ -z "$tasks" ]'

scontrol show job "$array" | grep -o 'JobState=[A-Z]*\|Restarts=[0-9]*'
cat ./*.out
restic-rush job "restic-rush-job-$array" --json >status.json
