#!/usr/bin/env bash
# A one-node Slurm in the folder $1. Start it under `unshare -n -u`, so that nothing leaves the machine.
set -eu
# Job numbers start from 1 each time, and MPICH names its shared memory for them: take a /dev/shm of our own.
[ $# -gt 1 ] || exec unshare -m bash "$0" "$1" inside
mount -t tmpfs none /dev/shm
cd "$1"
hostname localhost
ip link set lo up
# Without an IPv4 address on some other interface, Slurm cannot resolve even 127.0.0.1.
ip link add near type veth peer name far
ip address add 192.0.2.1/30 dev near
ip link set near up
ip link set far up

mkdir state spool
head -c 128 /dev/urandom >munge.key
chmod 400 munge.key
cat >slurm.conf <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$PWD/munge.socket
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
PartitionName=all Nodes=localhost Default=YES State=UP GraceTime=100
PartitionName=urgent Nodes=localhost State=UP PriorityTier=2
END
export SLURM_CONF=$PWD/slurm.conf
munged -F -f --key-file="$PWD/munge.key" --socket="$PWD/munge.socket" --pid-file="$PWD/munge.pid" \
    --seed-file="$PWD/munge.seed" >munged.log 2>&1 &
until [ -S munge.socket ]; do sleep 0.1; done
slurmctld -D >slurmctld.log 2>&1 &
# A node that finds no controller tries again only after some seconds.
until grep -q 'Running as primary' slurmctld.log; do sleep 0.05; done
slurmd -D >slurmd.log 2>&1 &
wait
