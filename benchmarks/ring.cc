// The ring of speed.py for ns-3. Prints the packet hops and the processor seconds that they took.

#include <ctime>
#include <iostream>

#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/traffic-control-module.h"

using namespace ns3;

static uint64_t hops = 0;

static void countHop(Ptr<const Packet>) { ++hops; }

static Ipv4Address join(Ptr<Node> first, Ptr<Node> second, const char* rate, const char* delay,
                        Ipv4AddressHelper& addresses) {
  PointToPointHelper cable;
  cable.SetDeviceAttribute("DataRate", StringValue(rate));
  cable.SetChannelAttribute("Delay", StringValue(delay));
  cable.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("100p"));
  NetDeviceContainer ends = cable.Install(first, second);
  Ipv4Address address = addresses.Assign(ends).GetAddress(0);
  addresses.NewNetwork();
  TrafficControlHelper().Uninstall(ends);
  for (int end = 0; end < 2; ++end)
    ends.Get(end)->TraceConnectWithoutContext("PhyRxEnd", MakeCallback(countHop));
  return address;
}

int main(int, char** arguments) {
  const int routerCount = 16, leaves = 4, reach = 4, port = 5000;
  Config::SetDefault("ns3::TcpL4Protocol::SocketType", StringValue("ns3::TcpCubic"));
  Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(1448));
  Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(1 << 20));
  Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(1 << 20));

  NodeContainer routers(routerCount), hosts(routerCount * leaves);
  InternetStackHelper().InstallAll();
  Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.252");
  std::vector<Ipv4Address> addressOf;
  for (int router = 0; router < routerCount; ++router) {
    join(routers.Get(router), routers.Get((router + 1) % routerCount), "100Mbps", "5ms", addresses);
    for (int leaf = 0; leaf < leaves; ++leaf)
      addressOf.push_back(
          join(hosts.Get(router * leaves + leaf), routers.Get(router), "1Gbps", "1ms", addresses));
  }
  Ipv4GlobalRoutingHelper::PopulateRoutingTables();

  PacketSinkHelper("ns3::TcpSocketFactory", InetSocketAddress(Ipv4Address::GetAny(), port))
      .Install(hosts);
  for (uint32_t host = 0; host < hosts.GetN(); ++host)
    for (int step = 1; step <= reach; ++step) {
      Ipv4Address target = addressOf[(host + step * leaves) % hosts.GetN()];
      BulkSendHelper sender("ns3::TcpSocketFactory", InetSocketAddress(target, port));
      sender.SetAttribute("SendSize", UintegerValue(1448 * 10));
      sender.Install(hosts.Get(host));
    }

  Simulator::Stop(Seconds(std::stod(arguments[1])));
  std::clock_t started = std::clock();
  Simulator::Run();
  std::cout << hops << " " << double(std::clock() - started) / CLOCKS_PER_SEC << "\n";
}
