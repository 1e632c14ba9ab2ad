# Packages an agent that has been built for the router, as docs/guides/firmware.md describes:
#   make package/linegauge-agent/compile LINEGAUGE_AGENT=/path/to/linegauge-agent
include $(TOPDIR)/rules.mk

PKG_NAME:=linegauge-agent
PKG_VERSION:=0.2.0
PKG_RELEASE:=1
PKG_LICENSE:=MIT

include $(INCLUDE_DIR)/package.mk

define Package/linegauge-agent
  SECTION:=net
  CATEGORY:=Network
  TITLE:=Broadband measurement agent
  USERID:=linegauge:linegauge
endef

define Package/linegauge-agent/description
  Measures the line as a Linegauge controller plans, and delivers a record of every planned test.
endef

define Package/linegauge-agent/conffiles
/etc/config/linegauge
endef

define Build/Compile
	test -f "$(LINEGAUGE_AGENT)" || { echo "set LINEGAUGE_AGENT to the program's path" >&2; exit 1; }
	$(CP) "$(LINEGAUGE_AGENT)" $(PKG_BUILD_DIR)/linegauge-agent
endef

define Package/linegauge-agent/install
	$(INSTALL_DIR) $(1)/usr/bin $(1)/etc/config $(1)/etc/init.d $(1)/lib/upgrade/keep.d
	$(INSTALL_BIN) $(PKG_BUILD_DIR)/linegauge-agent $(1)/usr/bin/
	$(INSTALL_CONF) ./files/linegauge.config $(1)/etc/config/linegauge
	$(INSTALL_BIN) ./files/linegauge.init $(1)/etc/init.d/linegauge
	$(INSTALL_DATA) ./files/linegauge.keep $(1)/lib/upgrade/keep.d/linegauge
endef

$(eval $(call BuildPackage,linegauge-agent))
