<node>
  <interface name="org.imagepipe.SharedImages1">
    <method name="CreateSharedImage">
      <arg name="description" type="a{sv}" direction="in"/>
      <arg name="existing" type="ah" direction="in"/>
      <arg name="mailbox" type="s" direction="out"/>
      <arg name="memory" type="ah" direction="out"/>
      <arg name="properties" type="a{sv}" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QList&lt;QDBusUnixFileDescriptor&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out1" value="QList&lt;QDBusUnixFileDescriptor&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out2" value="QVariantMap"/>
    </method>
    <method name="ImportSharedImage">
      <arg name="mailbox" type="s" direction="in"/>
      <arg name="usage" type="as" direction="in"/>
      <arg name="memory" type="ah" direction="out"/>
      <arg name="properties" type="a{sv}" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QList&lt;QDBusUnixFileDescriptor&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out1" value="QVariantMap"/>
    </method>
    <method name="ReleaseSharedImage">
      <arg name="mailbox" type="s" direction="in"/>
    </method>
    <method name="DestroySharedImage">
      <arg name="mailbox" type="s" direction="in"/>
      <arg name="after_sync_token" type="s" direction="in"/>
    </method>
    <method name="AddToPipe">
      <arg name="image_id" type="u" direction="in"/>
      <arg name="mailbox" type="s" direction="in"/>
    </method>
    <method name="BeginAccess">
      <arg name="mailbox" type="s" direction="in"/>
      <arg name="mode" type="s" direction="in"/>
      <arg name="scope" type="t" direction="out"/>
      <arg name="fences" type="ah" direction="out"/>
      <arg name="state" type="a{sv}" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out1" value="QList&lt;QDBusUnixFileDescriptor&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out2" value="QVariantMap"/>
    </method>
    <method name="EndAccess">
      <arg name="scope" type="t" direction="in"/>
      <arg name="fences" type="ah" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QList&lt;QDBusUnixFileDescriptor&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
    </method>
    <method name="GenSyncToken">
      <arg name="tag" type="t" direction="in"/>
      <arg name="token" type="s" direction="out"/>
    </method>
    <method name="VerifySyncTokens">
      <arg name="unverified" type="as" direction="in"/>
      <arg name="verified" type="as" direction="out"/>
    </method>
    <method name="WaitSyncToken">
      <arg name="token" type="s" direction="in"/>
      <arg name="outcome" type="s" direction="out"/>
    </method>
    <method name="LockSharedImage">
      <arg name="mailbox" type="s" direction="in"/>
      <arg name="table" type="h" direction="out"/>
      <arg name="slot" type="u" direction="out"/>
      <arg name="intact" type="b" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
    </method>
    <method name="LockSharedImages">
      <arg name="mailboxes" type="as" direction="in"/>
      <arg name="table" type="h" direction="out"/>
      <arg name="outcomes" type="as" direction="out"/>
      <arg name="slot_numbers" type="au" direction="out"/>
      <arg name="generations" type="at" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out2" value="QList&lt;uint&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out3" value="QList&lt;qulonglong&gt;"/>
    </method>
    <method name="UnlockSharedImages">
      <arg name="mailboxes" type="as" direction="in"/>
      <arg name="outcomes" type="as" direction="out"/>
    </method>
    <method name="RenewSharedImage">
      <arg name="mailbox" type="s" direction="in"/>
      <arg name="existing" type="ah" direction="in"/>
      <arg name="memory" type="ah" direction="out"/>
      <arg name="properties" type="a{sv}" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QList&lt;QDBusUnixFileDescriptor&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QList&lt;QDBusUnixFileDescriptor&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out1" value="QVariantMap"/>
    </method>
    <method name="Trim">
      <arg name="keep_bytes" type="t" direction="in"/>
      <arg name="evicted_bytes" type="t" direction="out"/>
    </method>
    <signal name="Evicted">
      <arg name="mailbox" type="s"/>
    </signal>
  </interface>
</node>
